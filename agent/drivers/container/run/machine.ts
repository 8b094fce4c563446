import { chownSync, existsSync, rmSync, writeFileSync } from 'node:fs'
import { chown, mkdir, rm } from 'node:fs/promises'
import { constants } from 'node:os'
import { join } from 'node:path'
import { stripVTControlCharacters } from 'node:util'
import { z } from 'zod'
import { abortable } from '../../../../shared/model/abortable.ts'
import { backoffMs } from '../../../../shared/model/backoff.ts'
import { sameJson } from '../../../../shared/model/json.ts'
import type { ContainerState } from '../../../../shared/protocol/container.ts'
import { pause } from '../../../async/signals.ts'
import { hostNameOf } from '../../../confinement/names.ts'
import { codeOf } from '../../../host/errors.ts'
import { readJson, readJsonSync, writeJson } from '../../../host/files.ts'
import { identify, isAlive, type ProcessId, processId, statusOf } from '../../../host/processes.ts'
import { together } from '../../../host/together.ts'
import type { InstanceContext } from '../../driver.ts'
import type { ContainerFiles } from '../files/container-files.ts'
import { onHost } from '../files/id-map.ts'
import { InterfaceReader } from '../network/interfaces.ts'
import { type Nic, portsOf } from '../network/nics.ts'
import { ensureProxies } from '../network/proxies.ts'
import { gatewayOf } from '../network/subnets.ts'
import type { DriverParts } from '../parts.ts'
import { makeRunDirectory, runDirectoryOf, writeRunFile } from '../register.ts'
import { ContainerCgroup } from './cgroup.ts'
import { ConsoleLog } from './console-log.ts'
import { Devices } from './devices.ts'
import { type Call, expectingCall } from './handshake.ts'
import { identity, writeIdentity } from './identity.ts'
import { consoleIn, exitStatusIn, type Layers, startKeeper } from './keeper.ts'
import { ContainerMeter } from './meter.ts'
import { type Settings, writeInputs } from './settings.ts'
import { requestShutdown } from './shutdown.ts'

/** The kernel ends an init that asks for a reboot as if by this signal. */
const REBOOT_STATUS = 128 + constants.signals.SIGHUP
/** Nothing tells of an exec, which comes within milliseconds. */
const EXEC_POLL = { firstMs: 1, longestMs: 4 }

const bootRecord = z.object({ init: processId, runtimePid: z.int(), privileged: z.boolean() })
export type Boot = z.infer<typeof bootRecord>

/** All that a container has on the host while it runs. Changes must not overlap. */
export class Machine {
  readonly name: string
  readonly cgroup: ContainerCgroup
  readonly meter: ContainerMeter
  readonly console: ConsoleLog
  readonly devices: Devices
  /** Made first and removed last, and gone after the host has rebooted. */
  readonly dir: string
  private readonly instanceDir: string
  private readonly bootFile: string
  private readonly doomFile: string
  private readonly identityFile: string
  private readonly interfaces = new InterfaceReader()
  private limits: Settings['limits'] | undefined

  constructor(
    { id, paths }: Pick<InstanceContext, 'id' | 'paths'>,
    private readonly files: ContainerFiles,
    private readonly parts: DriverParts,
  ) {
    this.instanceDir = paths.dir
    this.name = hostNameOf(paths.dir)
    this.dir = runDirectoryOf(this.name)
    this.bootFile = join(this.dir, 'boot.json')
    this.doomFile = join(this.dir, 'doomed')
    this.identityFile = join(files.home, 'identity.json')
    this.cgroup = new ContainerCgroup(this.name)
    this.meter = new ContainerMeter(this.cgroup.limits)
    this.console = new ConsoleLog(files.home)
    this.devices = new Devices(id, this.name, this.dir, parts)
  }

  /** Whether anything is left of a run. */
  stands(): boolean {
    return existsSync(this.dir)
  }

  /** Undefined unless it runs. */
  init(): ProcessId | undefined {
    const init = readJsonSync(this.bootFile, bootRecord)?.init
    return init && isAlive(init) ? init : undefined
  }

  /** Undefined until the init runs its own program. Before that, its root is still the host's. */
  running(): Boot | undefined {
    const boot = readJsonSync(this.bootFile, bootRecord)
    return boot && statusOf(boot.init.pid)?.forked === false && isAlive(boot.init)
      ? boot
      : undefined
  }

  layers(): Layers {
    const { files } = this
    const lower = this.parts.bases.rootOf(files.record())
    return { lower, upper: files.upper, work: join(files.home, 'work') }
  }

  hasBooted(): boolean {
    return existsSync(this.bootFile)
  }

  /** False for a moment after the init has ended, until the keeper has noted how. */
  hasEnded(): boolean {
    return !this.hasBooted() || exitStatusIn(this.dir) !== undefined || this.cgroup.isEmpty()
  }

  askedForReboot(): boolean {
    return exitStatusIn(this.dir) === REBOOT_STATUS && !this.files.record().entrypoint
  }

  /** Notes that the agent means to end this run. It works on a full disk too. */
  setDoomed(doomed: boolean): void {
    if (!doomed) rmSync(this.doomFile, { force: true })
    else if (this.stands()) writeFileSync(this.doomFile, '')
  }

  isDoomed(): boolean {
    return existsSync(this.doomFile)
  }

  /** Resolves when the init has been started. After a failure, call `clear`. */
  async boot(settings: Settings, signal: AbortSignal): Promise<void> {
    const { dir, cgroup, files } = this
    const record = files.record()
    const runtime = await this.parts.runtime()
    await this.prepare(settings)
    const logged = this.console.size()
    await expectingCall(dir, async (called) => {
      const blueprint = { dir, cgroupsPath: cgroup.path, files: record, spec: settings.spec }
      const keeper = { ...blueprint, runtime, layers: this.layers(), log: this.console.file }
      const starting = startKeeper(keeper, cgroup)
      // The keeper takes a while to reach the runtime, and that runs nothing until it is told to.
      const limiting = this.limit(settings).then(() => cgroup.delegate(onHost(record.idMap)))
      const wiring = this.devices.prepareNics(settings)
      await together(starting, limiting, wiring)
      const [{ ended }, nics] = await Promise.all([starting, wiring])
      const call = await abortable(Promise.race([called, ended]), signal)
      if (call && (await this.finishBoot(call, nics, settings, signal))) return
      await abortable(ended, signal)
      throw new Error(
        `It could not be started: ${stripVTControlCharacters(await this.console.tail(logged))}`,
      )
    })
  }

  /** Applies what can change while it runs. Returns whether its interfaces changed. */
  async adjust(settings: Settings): Promise<boolean> {
    const boot = readJsonSync(this.bootFile, bootRecord)
    if (!boot) throw new Error('The container does not run.')
    const { pid } = boot.init
    await this.meter.begin()
    await this.limit(settings)
    await this.devices.setDisks(settings.spec.disks, { ...boot, dir: this.dir, initPid: pid })
    await ensureProxies(settings.spec.proxies, pid, this.cgroup)
    return this.devices.setNics(await this.devices.prepareNics(settings), pid)
  }

  /** Resolves when the run is over. What an unfinished boot left is over at once. */
  async ended(signal: AbortSignal): Promise<void> {
    if (this.hasBooted()) await this.cgroup.emptied(signal)
  }

  /** Asks it to, and waits until it has, the time is up or a signal aborts. Returns whether it has. */
  async shutDown(waitMs: number, signals: AbortSignal[]): Promise<boolean> {
    const init = this.init()
    if (!init) return true
    await this.cgroup.thaw()
    await requestShutdown(init, this.files.find()?.entrypoint !== undefined, {
      waitMs,
      signals,
      ended: (signal) => this.cgroup.emptied(signal),
    })
    return !isAlive(init)
  }

  /** Kills what still runs, and removes it all. */
  async clear(): Promise<void> {
    if (!this.stands()) return
    await this.cgroup.kill()
    // Whatever needs the upper layer next waits for them, and fails if they stay.
    this.parts.roots.recall(this.instanceDir).catch(() => undefined)
    this.limits = undefined
    await together(
      this.meter.noteAround(() => this.cgroup.remove()),
      this.devices.remove(),
    )
    rmSync(this.dir, { recursive: true, force: true })
  }

  /** The next boot writes the container's name and name server anew. */
  forgetIdentity(): Promise<void> {
    return rm(this.identityFile, { force: true })
  }

  async state(): Promise<ContainerState | undefined> {
    const init = this.init()
    if (!init) return undefined
    try {
      const { limits } = this.cgroup
      const interfaces = await this.interfaces.read(init.pid)
      const { cpuSeconds = 0, memoryBytes = 0 } = limits.usage() ?? {}
      const cpuNanoseconds = Math.round(cpuSeconds * 1e9)
      return { pid: init.pid, cpuNanoseconds, memoryBytes, ...limits.extent(), interfaces }
    } catch (error) {
      if (isAlive(init)) throw error
      return undefined
    }
  }

  private async prepare(settings: Settings): Promise<void> {
    const root = onHost(this.files.record().idMap)
    await this.meter.begin()
    // The runtime passes through it as the container's root.
    makeRunDirectory(this.dir, 0o710)
    chownSync(this.dir, 0, root.gid)
    this.devices.begin(settings)
    writeInputs(this.dir, settings)
    await together(
      mkdir(this.layers().work, { recursive: true }),
      mkdir(this.console.folder, { recursive: true }),
    )
  }

  /** False if the runtime gave up before the init was started. */
  private async finishBoot(call: Call, nics: Nic[], settings: Settings, signal: AbortSignal) {
    const { initPid, runtimePid } = call
    const init = identify(initPid)
    if (!init) return false
    const { privileged, disks, proxies } = settings.spec
    const running = { dir: this.dir, initPid, runtimePid, privileged, isBooting: true }
    const { idMap, entrypoint } = this.files.record()
    const { uid, gid } = onHost(idMap, entrypoint?.user)
    await together(
      chown(consoleIn(this.dir, runtimePid).terminal, uid, gid),
      this.devices.setNics(nics, initPid),
      this.introduce(`/proc/${runtimePid}/root${this.dir}/rootfs`, settings, nics),
      ensureProxies(proxies, initPid, this.cgroup),
    )
    await this.devices.setDisks(disks, running)
    writeRunFile(this.bootFile, JSON.stringify({ init, runtimePid, privileged }))
    signal.throwIfAborted()
    call.proceed()
    // The report will ask for them, and need not wait then.
    void this.interfaces.read(initPid)
    for (let round = 1; isAlive(init) && statusOf(initPid)?.forked; round++) {
      await pause(backoffMs(EXEC_POLL, round), signal)
      signal.throwIfAborted()
    }
    return isAlive(init)
  }

  private async introduce(root: string, { spec }: Settings, nics: Nic[]): Promise<void> {
    const [port] = portsOf(nics)
    const wanted = { hostname: spec.hostname, nameServer: port && gatewayOf(port.subnet) }
    const last = await readJson(this.identityFile, identity)
    if (last && sameJson(last, wanted)) return
    await writeIdentity(root, onHost(this.files.record().idMap), wanted, last)
    await writeJson(this.identityFile, wanted)
  }

  private async limit({ limits }: Settings): Promise<void> {
    if (this.limits && sameJson(this.limits, limits)) return
    this.limits = undefined
    await this.cgroup.limits.limit(limits).catch((error) => {
      if (codeOf(error) !== 'EBUSY') throw error
      throw new Error('It uses more memory than its new limit allows.')
    })
    this.limits = limits
  }
}

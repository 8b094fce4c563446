import { spawn } from 'node:child_process'
import { readdirSync, readFileSync } from 'node:fs'
import { rm } from 'node:fs/promises'
import { text } from 'node:stream/consumers'
import { describe, expect, test } from 'vitest'
import { hostNameOf } from '../../agent/confinement/names.ts'
import { MAX_CONSOLE_BYTES } from '../../agent/drivers/container/run/keeper.ts'
import { containerState } from '../../shared/protocol/container.ts'
import { busyboxImage, obstacleToContainerTests, ociImage } from '../support/images.ts'
import { inSandbox, sandboxed } from '../support/sandbox.ts'
import { bundledProgram } from './support/bundled-program.ts'
import { containerComputer, FORCE, PATIENT, SPEC, traces } from './support/container-bench.ts'
import { isRunning, never, writtenTo } from './support/host.ts'

const STARTED = { state: 'started' }
const HALTED = { state: 'halted', cause: 'itself' }
/** It says that it was asked to shut down, and does not. */
const stubborn = () =>
  ociImage({
    config: { Cmd: ['sh', '-c', 'trap "echo No" TERM; while :; do sleep 9 & wait; done'] },
  })

sandboxed(import.meta.filename, define, obstacleToContainerTests)

function define() {
  const starter = bundledProgram('container-starter.ts')

  describe.each(['crun', 'runc'])('with %s', (runtime) => {
    test('boots, shuts down cleanly, keeps its files, and leaves nothing', async () => {
      const before = traces()
      const computer = await containerComputer({ runtime })
      const { root } = await computer.install()
      const box = await computer.instance({ tenant: 'stranger' })
      expect(box.container.exists()).toBe(false)
      await box.create({ type: 'release', root })
      await rm(root, { recursive: true })
      expect(traces()).toBe(before)

      await box.start({ environment: { GREETING: 'a $b' }, userdata: btoa('mine\n') })
      expect(box.container.status()).toEqual(STARTED)
      expect(traces()).not.toBe(before)
      const state = containerState.parse(await box.container.state())
      expect(state.interfaces.map(({ name, up }) => [name, up])).toEqual([
        ['lo', true],
        ['eth0', true],
      ])
      expect(readFileSync(`/proc/${state.pid}/environ`, 'utf8')).toContain('GREETING=a $b\0')
      expect(await box.sh('hostname; cat /etc/hostname /dev/lxd/userdata; hostname -i')).toBe(
        'box\nbox\nmine\n127.0.1.1',
      )
      const address = await box.address()
      await box.sh('echo kept > /root/file; echo 192.0.2.9 friend >> /etc/hosts')
      await expect.poll(box.console).toContain('Booted\n')
      await box.stop(PATIENT)
      expect(await box.console()).toContain('Shutting down\n')
      expect(await box.container.state()).toBeUndefined()
      expect(traces()).toBe(before)

      await box.start({ hostname: 'renamed' })
      expect(await box.sh('cat /root/file /etc/hostname; grep -c friend /etc/hosts')).toBe(
        'kept\nrenamed\n1',
      )
      expect(await box.address()).toBe(address)
      await box.container.remove(never)
      expect(box.statuses.map(({ state }) => state)).toEqual([
        'started',
        'stopped',
        'started',
        'stopped',
      ])
      expect([traces(), readdirSync(box.paths.dir), computer.staged()]).toEqual([before, [], []])
    })

    test('starts again at a reboot from inside, and halts at a poweroff', async () => {
      const before = traces()
      const box = await (await containerComputer({ runtime })).launch()
      const first = await box.pid()
      await box.sh('reboot -nf')
      await expect.poll(() => box.statuses).toEqual([STARTED, STARTED])
      expect(await box.pid()).not.toBe(first)
      await box.sh('poweroff -nf')
      await box.becomes(HALTED)
      expect(traces()).toBe(before)
      await box.container.detach()
      box.attach()
      expect(box.container.status()).toEqual(HALTED)
      await box.start()
      expect(box.container.status()).toEqual(STARTED)
    })

    test("runs an OCI image's own command, and ends it with SIGTERM", async () => {
      const script =
        'trap "echo Bye; exit" TERM; echo $0 $(id) $PWD $A $B >/dev/stdout; sleep 99 & wait'
      const config = {
        Entrypoint: ['sh', '-c', script],
        Cmd: ['word'],
        User: 'user',
        WorkingDir: '/tmp',
        Env: ['A=1', 'B=1'],
      }
      const computer = await containerComputer({ runtime })
      const box = await computer.launch(ociImage({ config }), { environment: { B: '2' } })
      await expect
        .poll(box.console)
        .toMatch(/^word uid=1000\(user\) gid=1000\(user\).* \/tmp 1 2\n/)
      await box.stop(PATIENT)
      expect(await box.console()).toMatch(/Bye\n$/)
    })

    test('says why it cannot start, and leaves nothing', async () => {
      const before = traces()
      const box = await (await containerComputer({ runtime })).instance()
      await box.create({ type: 'empty' })
      expect(box.container.image()).toBeUndefined()
      await expect(box.start()).rejects.toThrow(/could not be started.*\/sbin\/init/s)
      expect([box.container.status(), traces()]).toEqual([{ state: 'stopped' }, before])
    })
  })

  test('runs on past the time of a clean stop, which a forced one overtakes', async () => {
    const box = await (await containerComputer()).launch(stubborn())
    const pid = await box.pid()
    await expect(box.stop({ force: false, timeoutSeconds: 1 })).rejects.toThrow(/within 1 s/)
    expect([box.container.status(), await box.pid()]).toEqual([STARTED, pid])
    const clean = box.stop({ force: false, timeoutSeconds: 2 ** 31 })
    await expect.poll(box.console).toBe('No\nNo\n')
    await Promise.all([box.stop(FORCE), clean])
    expect(isRunning(pid)).toBe(false)
  })

  test("is killed after the driver's time when no manner is given", async () => {
    const box = await (await containerComputer({ timing: { graceMs: 10 } })).launch(stubborn())
    const pid = await box.pid()
    await box.container.stop(never)
    expect(isRunning(pid)).toBe(false)
  })

  test('tells an init that it does not know of a power failure, as sysvinit wants', async () => {
    const init = '#!/bin/other/sh\ntrap "echo Power; exit" 30\nsleep 99 & wait'
    const prepare = 'mkdir bin/other; cp bin/busybox bin/other/sh'
    const image = busyboxImage({ files: { 'sbin/init': init }, prepare })
    const box = await (await containerComputer()).launch(image)
    await box.stop(PATIENT)
    expect(await box.console()).toBe('Power\n')
  })

  test('restarts for a higher rerun, and for no change of its spec', async () => {
    const box = await (await containerComputer()).launch()
    const pid = await box.pid()
    await box.start({ hostname: 'later', environment: { A: 'b' } })
    expect([await box.pid(), await box.sh('hostname')]).toEqual([pid, 'box'])
    await box.start({ hostname: 'later' }, { rerun: 1, stop: FORCE })
    expect(await box.sh('hostname')).toBe('later')
    expect(box.statuses).toEqual([STARTED, STARTED])
  })

  test('freezes, thaws, and stops while frozen', async () => {
    const box = await (await containerComputer()).launch(ociImage())
    const events = () => inSandbox(`cat $(find /sys/fs/cgroup -path '*/container/cgroup.events')`)
    await box.start({}, { frozen: true })
    expect(events()).toContain('frozen 1')
    await box.container.detach()
    box.attach()
    expect(box.container.status()).toEqual({ state: 'started', frozen: true })
    await box.start()
    expect([box.container.status(), events()]).toEqual([
      STARTED,
      expect.stringContaining('frozen 0'),
    ])
    for (const manner of [PATIENT, FORCE]) {
      await box.start({}, { frozen: true })
      await box.stop(manner)
      expect(await box.pid()).toBeUndefined()
    }
  })

  test('is adopted by the next agent, which learns what happened meanwhile', async () => {
    const computer = await containerComputer()
    const box = await computer.launch()
    const pid = await box.pid()
    const withoutAgent = async (script?: string) => {
      await box.container.detach()
      if (script) {
        await box.sh(script)
        await writtenTo(`/run/berth/${hostNameOf(box.paths.dir)}/status`)
      }
      computer.restartAgent()
      box.attach()
    }
    await withoutAgent()
    expect(box.container.status()).toEqual(STARTED)
    await box.start()
    expect(await box.pid()).toBe(pid)
    await withoutAgent('reboot -nf')
    await box.becomes(STARTED)
    expect(await box.pid()).not.toBe(pid)
    await withoutAgent('poweroff -nf')
    expect(box.container.status()).toEqual(HALTED)
  })

  test('comes back with its address and its ids after the host has rebooted', async () => {
    const before = traces()
    const computer = await containerComputer()
    const box = await computer.launch()
    const look = async () => [
      await box.address(),
      await box.sh('cat /proc/self/uid_map /etc/resolv.conf'),
    ]
    const first = await look()
    await box.container.detach()
    inSandbox(`kill -KILL $(cat /run/berth/*/dnsmasq.pid)
for cgroup in $(find /sys/fs/cgroup -maxdepth 3 -path '*/berth*/cgroup.kill'); do echo 1 > $cgroup; done
until find /sys/fs/cgroup -depth -type d -path '*/berth*' -delete 2>/dev/null; do sleep 0.01; done
nft flush ruleset; ip link delete $(ls /run/netns); ip -all netns delete; rm -r /run/berth`)
    expect(traces()).toBe(before)
    computer.restartAgent()
    box.attach()
    expect(box.container.status()).toEqual({ state: 'halted', cause: 'host-reboot' })
    await box.start()
    expect(await look()).toEqual(first)
  })

  test('leaves nothing when a start is aborted, at whatever point', async () => {
    const before = traces()
    const box = await (await containerComputer()).create()
    let aborted = 0
    for (let ms = 0; box.container.status().state !== 'started'; ms = ms * 1.5 + 5) {
      await box.start({}, {}, AbortSignal.timeout(Math.round(ms))).catch((error) => {
        aborted++
        expect([error.name, traces()]).toEqual(['TimeoutError', before])
      })
    }
    expect(aborted).toBeGreaterThan(0)
  })

  test('is started by the next agent, at whatever point the last was killed', async () => {
    const before = traces()
    const computer = await containerComputer()
    const box = await computer.create()
    const run = { parameters: {}, rerun: 0, shared: [], resources: {}, container: SPEC }
    const args = [starter(), box.paths.dir, JSON.stringify(run)]
    for (let ms = 10, said = ''; !said.includes('done'); ms *= 1.6) {
      const agent = spawn(process.execPath, args, { stdio: ['ignore', 'pipe', 'inherit'] })
      agent.stdout.once('data', () => setTimeout(() => agent.kill('SIGKILL'), ms))
      said = await text(agent.stdout)
      expect(said).toContain('begun')
      computer.restartAgent()
      box.attach()
      await box.start()
      inSandbox(`busybox ping -c1 ${await box.address()}`)
      await box.stop()
      expect(traces()).toBe(before)
    }
  })

  test("caps the console's log without an agent", async () => {
    const box = await (await containerComputer()).launch()
    await box.container.detach()
    await box.sh(
      `{ yes $(printf %0999d 0) | head -c ${3.5 * MAX_CONSOLE_BYTES}; echo End; } > /dev/console`,
    )
    await expect.poll(box.console).toMatch(/End\n$/)
    const bytes = inSandbox(`cat '${box.paths.dir}'/container/logs/* | wc -c`)
    expect(Number(bytes)).toBeGreaterThan(MAX_CONSOLE_BYTES)
    expect(Number(bytes)).toBeLessThan(2 * MAX_CONSOLE_BYTES)
  })

  test('without a spec, has parameters and an address, and is kept running', async () => {
    const computer = await containerComputer({ timing: { settleMs: 0 } })
    const { root } = await computer.install()
    const box = await computer.instance()
    await box.start({}, { container: undefined, root, parameters: { n: 1 } })
    await box.becomes(STARTED)
    expect(box.connections).toEqual([{ ipv4: await box.address() }])
    expect(await box.sh('cat /dev/lxd/parameters.json')).toBe('{"n":1}')
    await box.sh('poweroff -nf')
    await expect.poll(() => box.statuses.filter(({ state }) => state === 'started')).toHaveLength(2)
    expect(box.connections.at(-1)).toEqual({ ipv4: await box.address() })
  })
}

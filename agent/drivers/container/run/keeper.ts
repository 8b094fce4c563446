// A container's keeper is a few small processes on the host, which need no agent. It holds the
// console, caps its log, and notes how the init ended. Its mounts are in a namespace of its own, so
// they end with it.
import { existsSync, mkdirSync, statSync, symlinkSync, writeFileSync } from 'node:fs'
import { basename, join } from 'node:path'
import { text } from 'node:stream/consumers'
import { readTextSync } from '../../../host/files.ts'
import { startProgram } from '../../../host/programs.ts'
import { TOOL_ENVIRONMENT } from '../../../host/tools.ts'
import type { Runtime } from '../requirements.ts'
import type { ContainerCgroup } from './cgroup.ts'
import { type Blueprint, runtimeConfig } from './runtime-config.ts'

export const MAX_CONSOLE_BYTES = 1024 * 1024

/**
 * What is written to the pipe `console.in` is typed on the console. A log that is not full when
 * `head` ends has either had its last byte, or been emptied meanwhile.
 */
const KEEP = `echo; exec >/dev/null
umask 077
mkfifo console.in
socat -t0 STDIO EXEC:'unshare --mount --propagation slave sh boot',pty,stderr 0<>console.in 2>&1 | {
  room() { echo $((${MAX_CONSOLE_BYTES} - $(stat -c %s "$1"))); }
  more() { [ "$(head -c 1 | tee -a "$1" | wc -c)" = 1 ]; }
  left=$3
  while stdbuf -o0 head -c "$left" >>"$1"; do
    if [ "$(room "$1")" -le 0 ]; then mv "$1" "$1.1"; else more "$1"; fi || break
    true >>"$1" && left=$(room "$1") || break
  done
  cat >/dev/null
}
echo 1 >"$2/cgroup.kill"`

/** Nothing in the upper layer may point into the lower, which an upgrade or a copy exchanges. */
export const OVERLAY = 'nodev,userxattr,index=off,metacopy=off,xino=off'

export interface Layers {
  lower: string
  upper: string
  work: string
}

export interface KeeperSpec extends Blueprint {
  runtime: Runtime
  layers: Layers
  log: string
}

/** Resolves when it is in its cgroup, where a kill reaches it. */
export async function startKeeper(
  keeper: KeeperSpec,
  cgroup: ContainerCgroup,
): Promise<{ ended: Promise<void> }> {
  const { dir, layers, log } = keeper
  const write = (name: string, data: string) =>
    writeFileSync(join(dir, name), data, { mode: 0o600 })
  const mounts = ownMounts(keeper, cgroup)
  // The options of an overlay could not hold every path.
  for (const [name, path] of Object.entries(layers)) symlinkSync(path, join(dir, name))
  for (const name of ['rootfs', 'inbox']) mkdirSync(join(dir, name))
  write('console', '')
  write('fstab', mounts.map((fields) => `${fields.join(' ')}\n`).join(''))
  write('boot', bootScript(keeper))
  write('config.json', JSON.stringify(runtimeConfig(keeper)))
  const entrance = await cgroup.helperEntrance('keeper')
  const room = MAX_CONSOLE_BYTES - (statSync(log, { throwIfNoEntry: false })?.size ?? 0)
  const words = ['sh', '-c', KEEP, 'berth', log, cgroup.top, `${Math.max(0, room)}`]
  const child = startProgram([...entrance, ...words], {
    cwd: dir,
    env: TOOL_ENVIRONMENT,
    detached: true,
    stdio: ['ignore', 'pipe', 'ignore'],
  })
  child.unref()
  const ended = child.exited.then(() => undefined)
  await Promise.race([ended, child.stdout && text(child.stdout)])
  return { ended }
}

/** As a shell gives it. Undefined while the init runs, and if the keeper was killed. */
export function exitStatusIn(dir: string): number | undefined {
  const status = readTextSync(join(dir, 'status'))
  return status ? Number(status) : undefined
}

/** The words of one of the runtime's commands, for the container with this run directory. */
export function runtimeIn(runtime: Runtime, dir: string, action: string, options: string[]) {
  return [runtime, '--root', join(dir, 'runtime'), action, ...options, basename(dir)]
}

/** crun records a container only after its init has started, and runs no command in it until then. */
export function isKnownTo(runtime: Runtime, dir: string): boolean {
  return runtime !== 'crun' || existsSync(join(dir, 'runtime', basename(dir), 'status'))
}

/** The pipe that types on the console, and its terminal. */
export function consoleIn(dir: string, runtimePid: number): { input: string; terminal: string } {
  return { input: join(dir, 'console.in'), terminal: `/proc/${runtimePid}/root${dir}/console` }
}

function bootScript({ dir, runtime, files }: KeeperSpec): string {
  const run = runtimeIn(runtime, dir, 'run', ['--no-new-keyring']).join(' ')
  // An init opens the console itself, and runc would take what is typed there to pass it on.
  const input = files.entrypoint ? '' : '</dev/null'
  return `umask 022
echo "$(tty) ${dir}/console none bind" >>fstab
mount -n --all --fstab fstab && ${run} ${input}
echo $? >status
`
}

function ownMounts({ dir, runtime }: KeeperSpec, { hybridMount }: ContainerCgroup): string[][] {
  const layers = 'lowerdir=lower,upperdir=upper,workdir=work'
  // crun refuses a hybrid host whose version 2 lists any controller, even one that it needs not.
  const controllers = runtime === 'crun' && hybridMount && join(hybridMount, 'cgroup.controllers')
  return [
    ['berth', join(dir, 'rootfs'), 'overlay', `${layers},${OVERLAY}`],
    ['berth', join(dir, 'inbox'), 'tmpfs', 'size=64k,mode=711,shared'],
    ...(controllers ? [['/dev/null', controllers, 'none', 'bind']] : []),
  ]
}

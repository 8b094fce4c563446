// Before it moves a process to a cgroup, the kernel waits out a grace period of RCU: about 10 ms.
// It does not if another move has only just ended. So while a start is on its way, the agent moves
// itself to where it already is, which changes nothing and has that wait over early.
import { open } from 'node:fs/promises'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { readProcFile } from '../host/processes.ts'
import { isRoot } from '../host/users.ts'
import { mountedHierarchies } from './cgroup-mounts.ts'

/** Shorter than a grace period. */
const BETWEEN_MOVES_MS = 4

let until = 0
let isMoving = false

/** Says that a process will join a cgroup within this time. It only saves time, and never fails. */
export function expectCgroupMove(withinMs: number): void {
  if (!isRoot()) return
  until = Math.max(until, performance.now() + withinMs)
  if (isMoving) return
  isMoving = true
  void keepMoving()
    .catch(() => undefined)
    .finally(() => {
      isMoving = false
    })
}

async function keepMoving(): Promise<void> {
  const top = mountedHierarchies().find(({ type }) => type === 'cgroup2')?.path
  const own = ownCgroup()
  // Two dots show one outside the cgroup namespace, for which there is no path.
  if (!top || !own || own.startsWith('/..')) return
  const members = await open(join(top, own, 'cgroup.procs'), 'r+')
  try {
    // The path leads to another cgroup if the hierarchy was mounted in another cgroup namespace.
    if (!(await members.readFile('utf8')).split('\n').includes(`${process.pid}`)) return
    // If somebody moves the agent meanwhile, it stays there.
    while (performance.now() < until && ownCgroup() === own) {
      await members.write(`${process.pid}`, 0)
      await sleep(BETWEEN_MOVES_MS, undefined, { ref: false })
    }
  } finally {
    await members.close()
  }
}

function ownCgroup(): string | undefined {
  return /^0::(\/.*)$/m.exec(readProcFile(process.pid, 'cgroup') ?? '')?.[1]
}

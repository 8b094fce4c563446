import { walkDisk } from './disk-walk.ts'

const REMEASURE_MS = 15 * 60_000
/** For all trees together, so that neither their number nor their size sets the agent's load. */
const ENTRIES_PER_ROUND = 3000
const ENTRIES_PER_TURN = 100
/** Calls that are made together share the waking of threads, which is most of their cost. */
const TURNS_AT_ONCE = 16

interface Walk {
  entries: AsyncGenerator<number, void>
  bytes: number
}

/** The sizes of directories, each measured now and then, and a bounded piece at a time. */
export class Disks {
  private readonly sizes = new Map<string, { bytes: number; at: number }>()
  /** In the order of their turns. */
  private readonly walks = new Map<string, Walk>()

  constructor(private readonly entriesPerRound = ENTRIES_PER_ROUND) {}

  /** The last whole measurement, or what the one under way has found if that is more. */
  bytesOf(path: string): number {
    return Math.max(this.sizes.get(path)?.bytes ?? 0, this.walks.get(path)?.bytes ?? 0)
  }

  /** Works for one round on those that are due, and forgets every directory but these. */
  async advance(paths: string[], now: number): Promise<void> {
    await this.keepOnly(paths)
    for (const path of paths) {
      const age = Math.abs(now - (this.sizes.get(path)?.at ?? Number.NEGATIVE_INFINITY))
      if (age >= REMEASURE_MS && !this.walks.has(path)) {
        this.walks.set(path, { entries: walkDisk(path), bytes: 0 })
      }
    }
    const waiting = [...this.walks]
    let left = this.entriesPerRound
    const takeTurns = async (): Promise<void> => {
      while (left > 0) {
        const next = waiting.shift()
        if (!next) return
        const [path, walk] = next
        // Set aside first, so that the turns under way cannot overdraw the round.
        const share = Math.min(left, ENTRIES_PER_TURN)
        left -= share
        const { entries, done } = await takeTurn(walk, share)
        left += share - entries
        this.walks.delete(path)
        if (done) this.sizes.set(path, { bytes: walk.bytes, at: now })
        else {
          this.walks.set(path, walk)
          waiting.push(next)
        }
      }
    }
    await Promise.all(Array.from({ length: TURNS_AT_ONCE }, takeTurns))
  }

  close(): Promise<void> {
    return this.keepOnly([])
  }

  private async keepOnly(paths: string[]): Promise<void> {
    const kept = new Set(paths)
    for (const path of this.sizes.keys()) if (!kept.has(path)) this.sizes.delete(path)
    for (const [path, walk] of this.walks) {
      if (kept.has(path)) continue
      this.walks.delete(path)
      await walk.entries.return()
    }
  }
}

async function takeTurn(walk: Walk, share: number): Promise<{ entries: number; done: boolean }> {
  for (let entries = 0; entries < share; entries++) {
    const next = await walk.entries.next()
    if (next.done) return { entries, done: true }
    walk.bytes += next.value
  }
  return { entries: share, done: false }
}

import {
  beforeOpenGap,
  type Event,
  type EventCursor,
  interleave,
  LANES,
  laneOf,
  type NumberedEvent,
} from '../model/event.ts'
import { HISTORY_KEPT } from '../model/operation.ts'
import { Collection } from './collection.ts'
import type { Workspace } from './workspace.ts'

export interface EventPage {
  events: Event[]
  cursor: EventCursor
}

/** So many are read by their keys, which `berth local` has in memory. A query costs less for more. */
const FEW = 3

interface LaneEnd {
  lane: number
  position: number
}

/** One account's events. */
export class EventLog {
  private readonly appended: Event[] = []

  constructor(
    private readonly workspace: Workspace,
    private readonly account: string,
  ) {}

  append(event: Event): void {
    this.appended.push(event)
  }

  /** Called just before the commit, so that other writers have little time to come between. */
  async numberAppended(): Promise<void> {
    for (const event of this.appended.splice(0)) {
      const lane = laneOf(event.subject)
      const position = ((await this.ends.get(String(lane)))?.position ?? 0) + 1
      this.ends.save({ lane, position })
      this.lane(lane).save({ lane, position, event })
    }
  }

  /** What follows the cursor. An empty cursor is the beginning. */
  async read(after: EventCursor, limit: number, now: number): Promise<EventPage> {
    const cursor = Array.from({ length: LANES }, (_, lane) => after[lane] ?? 0)
    const lanes = await Promise.all(
      (await this.ends.list()).map(async ({ lane, position }) => {
        const seen = cursor[lane] ?? 0
        if (position <= seen) return []
        return beforeOpenGap(await this.following(lane, seen, position, limit), seen, now)
      }),
    )
    const page = interleave(lanes).slice(0, limit)
    for (const { lane, position } of page) cursor[lane] = position
    return { events: page.map(({ event }) => event), cursor }
  }

  /** The cursor that nothing follows yet. */
  async end(): Promise<EventCursor> {
    const cursor = Array<number>(LANES).fill(0)
    for (const { lane, position } of await this.ends.list()) cursor[lane] = position
    return cursor
  }

  /** A listener is mostly a few events behind, and those have just been written. */
  private async following(lane: number, seen: number, last: number, limit: number) {
    if (last - seen <= Math.min(FEW, limit)) {
      const ids = Array.from({ length: last - seen }, (_, index) => positionId(seen + 1 + index))
      return this.lane(lane).getMany(ids)
    }
    return this.lane(lane).list({ after: positionId(seen), limit })
  }

  private get ends(): Collection<LaneEnd> {
    return new Collection(this.workspace, `event-lane#${this.account}`, {
      id: ({ lane }) => String(lane),
    })
  }

  private lane(lane: number): Collection<NumberedEvent> {
    return new Collection(this.workspace, `event#${this.account}#${lane}`, {
      id: ({ position }) => positionId(position),
      expiresAt: ({ event }) => event.at + HISTORY_KEPT,
    })
  }
}

function positionId(position: number): string {
  return String(position).padStart(15, '0')
}

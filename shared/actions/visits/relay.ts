// The relay passes text between the two ends of a visit. It may lose any of it: the ends see to that.
import type { RelaySockets } from '../../cloud/relay-sockets.ts'
import { messageOf } from '../../model/log.ts'
import { otherEnd, type RelayLink, type RelayPair } from '../../model/relay.ts'
import { SECOND } from '../../model/time.ts'
import { isUnderWay, type RelayEnd } from '../../model/visit.ts'
import type { Transaction } from '../../store/store.ts'
import type { Services } from '../services.ts'
import { holderOfTicket } from './tickets.ts'

/** How long a link is used before its visit is looked at again. */
const REVIEW_MS = 60 * SECOND
/** For the last acknowledgements, once the visit is found to have ended. */
const GRACE_MS = 15 * SECOND
/** A replaced connection is closed, which shows at once. This bounds the harm if that failed. */
const MEMORY_MS = 10 * SECOND
const MOST_REMEMBERED = 10_000

export interface RelayServices extends Pick<Services, 'store' | 'log' | 'now'> {
  sockets: RelaySockets
}

export class Relay {
  private readonly routes = new Map<string, { peer: string; until: number }>()

  constructor(private readonly services: RelayServices) {}

  /** False if the ticket admits nobody. An end has one connection, so this closes the one before. */
  async connect(connection: string, ticket: string): Promise<boolean> {
    const { store, sockets, log } = this.services
    const admitted = await store.transact(async (transaction) => {
      const now = this.services.now()
      const holder = await holderOfTicket({ directory: transaction.directory, now }, ticket)
      if (!holder) return undefined
      const { end } = holder
      const visit = holder.visit.id
      const connections = (await transaction.relay.pairs.get(visit))?.connections ?? {}
      const peer = connections[otherEnd(end)]
      transaction.relay.saveLink({ connection, visit, end, peer, validUntil: now + REVIEW_MS })
      await seat(transaction, { visit, connections, changedAt: now }, end, connection)
      return { replaced: connections[end] }
    })
    if (admitted?.replaced) {
      await sockets.close(admitted.replaced).catch((error: unknown) => {
        log.warn('A replaced connection stays open.', { error: messageOf(error) })
      })
    }
    return admitted !== undefined
  }

  async forward(connection: string, text: string): Promise<void> {
    const { sockets, now } = this.services
    const route = this.routes.get(connection)
    const tried = route && now() < route.until ? route.peer : undefined
    if (tried && (await sockets.send(tried, text))) return

    this.routes.delete(connection)
    const link = await this.validLink(connection)
    if (!link) return sockets.close(connection)
    if (!link.peer) return
    this.remember(connection, link.peer, link.validUntil)
    await sockets.send(link.peer, text)
  }

  /** The link stays, since the connection's last messages may be handled after this. */
  async disconnect(connection: string): Promise<void> {
    this.routes.delete(connection)
    await this.services.store.transact(async (transaction) => {
      const link = await transaction.relay.link(connection)
      const pair = await transaction.relay.pairs.get(link?.visit)
      if (!link || pair?.connections[link.end] !== connection) return
      // The other end is leaving too, and has no need to learn of it.
      if ((await transaction.directory.visits.get(link.visit))?.outcome) return
      await seat(transaction, { ...pair, changedAt: this.services.now() }, link.end, undefined)
    })
  }

  private validLink(connection: string): Promise<RelayLink | undefined> {
    return this.services.store.transact(async ({ relay, directory }) => {
      const now = this.services.now()
      const link = await relay.link(connection)
      if (!link || now < link.validUntil) return link
      if (link.isLast) return undefined
      const visit = await directory.visits.get(link.visit)
      const isLast = !visit || !isUnderWay(visit, now)
      const reviewed = { ...link, isLast, validUntil: now + (isLast ? GRACE_MS : REVIEW_MS) }
      relay.saveLink(reviewed)
      return reviewed
    })
  }

  private remember(connection: string, peer: string, validUntil: number): void {
    if (this.routes.size >= MOST_REMEMBERED) this.routes.clear()
    const until = Math.min(validUntil, this.services.now() + MEMORY_MS)
    this.routes.set(connection, { peer, until })
  }
}

/** Makes this the end's connection, in the pair and in the other end's link. */
async function seat(
  { relay }: Transaction,
  pair: RelayPair,
  end: RelayEnd,
  connection: string | undefined,
): Promise<void> {
  relay.pairs.save({ ...pair, connections: { ...pair.connections, [end]: connection } })
  const other = await relay.link(pair.connections[otherEnd(end)])
  if (other) relay.saveLink({ ...other, peer: connection })
}

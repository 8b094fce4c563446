import { randomUUID } from 'node:crypto'
import { type IncomingMessage, STATUS_CODES } from 'node:http'
import type { Duplex } from 'node:stream'
import { type WebSocket, WebSocketServer } from 'ws'
import { refuseUpgrade } from '../gateway/upgrades.ts'
import type { Services } from '../shared/actions/services.ts'
import { Relay } from '../shared/actions/visits/relay.ts'
import { TICKET_PARAMETER } from '../shared/actions/visits/tickets.ts'
import { messageOf } from '../shared/model/log.ts'
import { HOUR, MINUTE } from '../shared/model/time.ts'
import { LONGEST_FRAME, MOST_BUFFERED_BYTES } from '../shared/protocol/stream/frame.ts'
import { type Dial, RelayRefused } from '../shared/protocol/stream/stream.ts'

export const RELAY_PATH = '/relay'

const LONGEST_LIFE = 2 * HOUR
const LONGEST_IDLE = 10 * MINUTE
/** An end mostly leaves just before the visit's result, after which its leaving costs no write. */
const RESULT_MS = 100
const CLOSE = { normal: 1000, goingAway: 1001, binary: 1003 }

/** The far side of a connection: a WebSocket, or a stream in this process. */
interface Party {
  deliver(text: string): void
  close(code: number): void
}

/** Counts the messages that wait in one place. The relay drops those for which there is no room. */
class Backlog {
  private bytes = 0

  /** Returns what frees the room again. */
  reserve(text: string): (() => void) | undefined {
    if (this.bytes > MOST_BUFFERED_BYTES) return undefined
    // Even an empty message takes memory.
    const cost = text.length + 512
    this.bytes += cost
    return () => {
      this.bytes -= cost
    }
  }
}

/** What API Gateway is to the relay's handlers on AWS, with the same limits. */
export class LocalRelay {
  private readonly relay: Relay
  private readonly parties = new Map<string, Party>()
  private readonly handling = new Set<Promise<void>>()
  private readonly server = new WebSocketServer({
    noServer: true,
    autoPong: false,
    maxPayload: LONGEST_FRAME,
  })
  private isStopped = false

  constructor(private readonly services: Pick<Services, 'store' | 'now' | 'log'>) {
    this.relay = new Relay({
      ...services,
      sockets: {
        send: async (connection, text) => {
          const party = this.parties.get(connection)
          party?.deliver(text)
          return party !== undefined
        },
        close: async (connection) => this.parties.get(connection)?.close(CLOSE.normal),
      },
    })
  }

  /** False if the handshake is not for the relay, and so is left as it was. */
  upgrade(request: IncomingMessage, socket: Duplex, head: Buffer): boolean {
    const url = request.url ?? ''
    if (url.split('?')[0] !== RELAY_PATH) return false
    socket.on('error', () => socket.destroy())
    const refuse = (status: number): void => {
      const body = Buffer.from(JSON.stringify({ message: STATUS_CODES[status] }))
      refuseUpgrade(socket, { status, headers: { 'content-type': 'application/json' }, body })
    }
    this.admit(url).then(
      (connection) =>
        this.server.handleUpgrade(request, socket, head, (client) =>
          this.serve(connection, client),
        ),
      (error: unknown) => refuse(error instanceof RelayRefused ? 403 : 503),
    )
    return true
  }

  /** For an end in this process, which needs no socket. */
  dial(url: string): Dial {
    return async ({ onText, onClose }) => {
      const connection = await this.admit(url)
      const { receive, leave } = this.join(connection, {
        deliver: onText,
        close() {
          leave()
          onClose()
        },
      })
      // In a later turn, or two ends in this process could keep it from all other work.
      return {
        send: (text) => void setImmediate(receive, text),
        close: () => void setImmediate(leave),
      }
    }
  }

  async stop(): Promise<void> {
    this.isStopped = true
    for (const party of this.parties.values()) party.close(CLOSE.goingAway)
    for (const client of this.server.clients) client.terminate()
    await Promise.all(this.handling)
  }

  private async admit(url: string): Promise<string> {
    const ticket = new URLSearchParams(url.split('?')[1]).get(TICKET_PARAMETER) ?? ''
    const connection = randomUUID()
    if (this.isStopped) throw new RelayRefused('It has stopped.')
    const admission = this.relay.connect(connection, ticket)
    this.track(admission)
    if (!(await admission)) throw new RelayRefused('It refused the ticket.')
    if (this.isStopped) throw new RelayRefused('It has stopped.')
    return connection
  }

  private serve(connection: string, client: WebSocket): void {
    const unsent = new Backlog()
    const close = (code: number): void => {
      leave()
      client.close(code)
    }
    const { receive, leave } = this.join(connection, {
      close,
      deliver(text) {
        const release = unsent.reserve(text)
        if (release) client.send(text, release)
      },
    })
    client.on('ping', (data) => client.bufferedAmount === 0 && client.pong(data))
    client.on('message', (data, isBinary) =>
      isBinary ? close(CLOSE.binary) : receive(data.toString()),
    )
    // `ws` closes the socket after any error.
    client.on('error', leave).on('close', leave)
  }

  private join(connection: string, party: Party): { receive(text: string): void; leave(): void } {
    const expire = (): void => party.close(CLOSE.goingAway)
    const life = setTimeout(expire, LONGEST_LIFE)
    const idle = setTimeout(expire, LONGEST_IDLE)
    this.parties.set(connection, party)
    // One at a time, so that a burst shares one read of the table.
    let queue = Promise.resolve()
    const unhandled = new Backlog()
    const enqueue = (work: () => Promise<void>): void => {
      queue = this.track(queue.then(() => (this.isStopped ? undefined : work())))
    }
    return {
      receive: (text) => {
        const release = this.parties.has(connection) && unhandled.reserve(text)
        if (!release) return
        idle.refresh()
        enqueue(() => {
          release()
          return this.relay.forward(connection, text)
        })
      },
      leave: () => {
        if (!this.parties.delete(connection)) return
        clearTimeout(life)
        clearTimeout(idle)
        const disconnect = (): void => enqueue(() => this.relay.disconnect(connection))
        setTimeout(disconnect, RESULT_MS).unref()
      },
    }
  }

  private track(work: Promise<unknown>): Promise<void> {
    const handled: Promise<void> = work
      .catch((error: unknown) => {
        this.services.log.error('The relay failed.', { error: messageOf(error) })
      })
      .then(() => void this.handling.delete(handled))
    this.handling.add(handled)
    return handled
  }
}

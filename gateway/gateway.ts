import type { EventEmitter } from 'node:events'
import type { IncomingMessage, Server, ServerResponse } from 'node:http'
import type { Duplex } from 'node:stream'
import { limits } from '../shared/model/limits.ts'
import { type Log, messageOf } from '../shared/model/log.ts'
import { MINUTE, SECOND } from '../shared/model/time.ts'
import { Failure, failure, sendAnswer } from './answers.ts'
import { discardRest } from './body.ts'
import type { Visit } from './exchange.ts'
import { requestRoute, upgradeRoute } from './routes.ts'
import { SharedPolls } from './shared-polls.ts'
import { addressTo } from './snappy/device.ts'
import type { SpoolPlace } from './spool.ts'
import { Admissions } from './streams/admissions.ts'
import { Sessions } from './streams/sessions.ts'
import { refuseUnreadable } from './unreadable.ts'
import { ignoreUpgrade, refuseUpgrade } from './upgrades.ts'
import type { Upstream } from './upstream.ts'

export interface GatewayOptions {
  upstream: Upstream
  /** Where uploads wait, in files that have no name. */
  spool: SpoolPlace
  /** The id of a computer. With it, only that one's Snappy API is served, without its prefix. */
  device?: string
  log: Log
}

/** Gives LXD's and Snappy's clients what the API cannot, and passes everything else to it. */
export class Gateway {
  /** A server forgets a connection once it has changed protocol. */
  private readonly upgraded = new Set<Duplex>()
  private readonly admissions = new Admissions()
  private readonly sessions = new Sessions()
  private readonly polls = new SharedPolls()

  constructor(
    private readonly server: Server,
    private readonly options: GatewayOptions,
  ) {
    // An upload may take any time while it moves, so only silence ends a connection.
    server.requestTimeout = 0
    server.timeout = 5 * MINUTE
    // Longer than clients keep an idle connection, so that none is closed under a request.
    server.keepAliveTimeout = 2 * MINUTE
    server.headersTimeout = limits.arrivalSeconds * SECOND
    server.on('clientError', refuseUnreadable)
    server.on('request', (request, response) => this.serve(request, response))
    server.on('upgrade', (request, socket, head) => this.upgrade(request, socket, head))
  }

  /** Stops listening, and cuts every connection. */
  async close(): Promise<void> {
    const closed = new Promise((resolve) => this.server.close(resolve))
    this.server.closeAllConnections()
    for (const socket of this.upgraded) socket.destroy()
    await closed
  }

  private serve(request: IncomingMessage, response: ServerResponse): void {
    this.address(request)
    const route = requestRoute(request)
    if (!route) {
      this.options.upstream.pass(request, response)
      return
    }
    const visit = this.visit(request, response)
    route.serve({ ...visit, response }).catch((error: unknown) => {
      if (visit.signal.aborted) return
      if (response.headersSent) {
        const fields = { path: visit.url.pathname, error: messageOf(error) }
        this.options.log.warn('An answer was cut short.', fields)
        response.destroy()
      } else {
        sendAnswer(response, this.explain(error, visit).answerTo(request))
        discardRest(request)
      }
    })
  }

  private upgrade(request: IncomingMessage, socket: Duplex, head: Buffer): void {
    const { url } = request
    this.address(request)
    const route = upgradeRoute(request)
    if (!route) {
      // It will arrive again, and be addressed then.
      request.url = url
      ignoreUpgrade(this.server, request, head)
      return
    }
    this.upgraded.add(socket)
    socket.on('error', () => socket.destroy()).on('close', () => this.upgraded.delete(socket))
    const visit = this.visit(request, socket)
    route.serve({ ...visit, socket, head }).catch((error: unknown) => {
      if (!visit.signal.aborted) refuseUpgrade(socket, this.explain(error, visit).answerTo(request))
    })
  }

  private address(request: IncomingMessage): void {
    if (this.options.device !== undefined) addressTo(this.options.device, request)
  }

  private visit(request: IncomingMessage, client: EventEmitter): Visit {
    const { upstream, spool } = this.options
    const gone = new AbortController()
    client.once('close', () => gone.abort())
    return {
      request,
      url: new URL(request.url ?? '', 'http://gateway'),
      api: upstream.apiFor(request),
      transfer: upstream.transfer,
      dial: (url) => upstream.dial(url),
      admissions: this.admissions,
      sessions: this.sessions,
      polls: this.polls,
      signal: gone.signal,
      spool,
    }
  }

  private explain(error: unknown, { request, url }: Visit): Failure {
    if (error instanceof Failure) return error
    // A client that hangs up in the middle of its body is no fault of ours.
    if (!request.errored) {
      const fields = { path: url.pathname, error: messageOf(error) }
      this.options.log.error('The gateway failed a request.', fields)
    }
    return failure(500, 'Something went wrong in the gateway. Try again.')
  }
}

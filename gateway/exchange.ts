import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Duplex } from 'node:stream'
import type { SharedPolls } from './shared-polls.ts'
import type { SpoolPlace } from './spool.ts'
import type { Admissions } from './streams/admissions.ts'
import type { Sessions } from './streams/sessions.ts'
import type { Api, Upstream } from './upstream.ts'

/** A client's request, and the means to serve it. */
export interface Visit {
  request: IncomingMessage
  /** Only its path and query mean anything. */
  url: URL
  api: Api
  transfer: Upstream['transfer']
  dial: Upstream['dial']
  admissions: Admissions
  sessions: Sessions
  polls: SharedPolls
  /** Aborts when the client goes. */
  signal: AbortSignal
  spool: SpoolPlace
}

export interface Exchange extends Visit {
  response: ServerResponse
}

/** A request to change protocol, not yet answered. */
export interface Handshake extends Visit {
  socket: Duplex
  /** What the client sent after its request. */
  head: Buffer
}

import { dialWebSocket } from '../../shared/protocol/stream/dial.ts'
import type { Dial } from '../../shared/protocol/stream/stream.ts'
import { type HttpClient, textOf } from '../host/http.ts'

export interface ChannelRequest {
  method: string
  headers: Record<string, string>
  body?: string
  signal: AbortSignal
}

export interface ChannelAnswer {
  status: number
  text: string
  /** The server's time, as its header gives it. */
  date?: string
}

/** How the agent reaches the API, its queue and the relay. Blobs always go over the network. */
export interface Channel {
  /** The request must be safe to repeat. */
  call(url: URL, request: ChannelRequest): Promise<ChannelAnswer>
  dial(url: URL): Dial
}

export function networkChannel(http: HttpClient): Channel {
  return {
    async call(url, request) {
      const response = await http.send(url, request)
      const { statusCode: status = 0, headers } = response
      return { status, date: headers.date, text: await textOf(response) }
    },
    dial(url) {
      // These trust what the agent trusts, and may have a connection at hand.
      const agent = ['https:', 'wss:'].includes(url.protocol) ? http.httpsAgent : http.httpAgent
      return dialWebSocket(url, { agent })
    },
  }
}

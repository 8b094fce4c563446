import type { Channel } from '../agent/link/channel.ts'
import type { Api } from '../functions/api/app.ts'
import type { Connection } from '../functions/api/http/route.ts'
import { abortable } from '../shared/model/abortable.ts'
import { LOOPBACK } from './addresses.ts'
import type { LocalRelay } from './relay.ts'

/** For the agent in this process. Its calls are checked as any other's, and only touch no socket. */
export function embeddedChannel(
  app: Api,
  relay: LocalRelay,
  server: Connection['server'],
): Channel {
  return {
    async call(url, init) {
      const request = new Request(url, init)
      // A signed call has one already, and two would be joined into what is no number.
      request.headers.set('content-length', `${Buffer.byteLength(init.body ?? '')}`)
      const answer = Promise.resolve(app.fetch(request, { address: LOOPBACK, server }))
      const response = await abortable(answer, init.signal)
      return { status: response.status, text: await response.text() }
    },
    dial: (url) => relay.dial(url.href),
  }
}

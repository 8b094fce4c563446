// The control plane of `berth local`, with its engines and its gateway, and a way to watch it.
import { randomBytes } from 'node:crypto'
import { join } from 'node:path'
import { Hono } from 'hono'
import type { Api } from '../../functions/api/app.ts'
import { type ControlPlane, startControlPlane } from '../../local/control-plane.ts'
import { EmbeddedApi } from '../../local/embedded-api.ts'
import { freePort, TABLE_NAME } from '../../local/engines/dynamodb.ts'
import { createFront, RELEASES_PATH } from '../../local/front.ts'
import { listenHttp } from '../../local/listeners.ts'
import type { Teardown } from '../../local/teardown.ts'
import type { Log } from '../../shared/model/log.ts'
import { Gate } from '../../shared/store/gate.ts'

type Serve = (request: Request) => Promise<Response>
export type Around = (request: Request, serve: Serve) => Promise<Response>

export const complaints: Log = { info() {}, warn: console.error, error: console.error }

export function startPlane(dir: string, teardown: Teardown, now = Date.now): Promise<ControlPlane> {
  const secret = randomBytes(32).toString('hex')
  return startControlPlane(
    {
      tableFile: join(dir, 'table.db'),
      blobDirectory: join(dir, 'blobs'),
      openTable: async ({ client }) => new Gate({ client, name: TABLE_NAME }),
      secrets: { get: async (name) => `${name}-${secret}` },
      log: complaints,
      now,
    },
    teardown,
  )
}

/** Every request passes through `around`. Returns the API's URL, and that of a release. */
export async function servePlane(
  plane: ControlPlane,
  dir: string,
  around: Around,
  teardown: Teardown,
): Promise<{ url: string; release: string }> {
  const front = createFront(plane, new Map([['idle', Buffer.from('idle')]]))
  const watched: Api = new Hono()
  watched.all('*', ({ req, env }) => around(req.raw, async (request) => front.fetch(request, env)))
  const gateway = { upstream: new EmbeddedApi(watched), spool: { directory: dir }, log: complaints }
  const url = await listenHttp(gateway, await freePort(), teardown)
  return { url, release: `${url}${RELEASES_PATH}/idle` }
}

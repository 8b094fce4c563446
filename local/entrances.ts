import { X509Certificate } from 'node:crypto'
import type { Api } from '../functions/api/app.ts'
import type { ApiServices } from '../shared/actions/services.ts'
import { sha256 } from '../shared/crypto/tokens.ts'
import { reachableAt, withPort } from './addresses.ts'
import type { BlobDoor } from './blobs/door.ts'
import type { Connection } from './connection.ts'
import type { DataDirectory } from './data-directory.ts'
import { EmbeddedApi, type EmbeddedOptions } from './embedded-api.ts'
import { type ListenerOptions, listenHttp, listenHttps, listenSocket } from './listeners.ts'
import type { LocalRelay } from './relay.ts'
import { ensureServerCertificate } from './server-certificate.ts'
import type { Teardown } from './teardown.ts'

export interface EntranceOptions {
  services: ApiServices
  relay: LocalRelay
  blobDoor: BlobDoor
  directory: DataDirectory
  port: number
  listen: string
  /** Whom the socket is signed in as. */
  token: string
}

type Entrances = Pick<Connection, 'url' | 'tls_url' | 'socket'> & {
  authority: string
  server: EmbeddedOptions['server']
}

/** Opens the two ports and the socket, each with the gateway before the app. */
export async function openEntrances(
  front: Api,
  { services, relay, blobDoor, directory, port, listen, token }: EntranceOptions,
  teardown: Teardown,
): Promise<Entrances> {
  const hosts = reachableAt(listen)
  const identity = await ensureServerCertificate(services, directory, hosts)
  await directory.write('ca.pem', identity.authority)
  const tls = { identity, host: listen, port: port + 1 }
  const addresses = hosts.map((host) => withPort(host, tls.port))
  const { certificate } = identity
  const server = {
    certificate,
    fingerprint: sha256(new X509Certificate(certificate).raw),
    addresses,
  }
  const gateway = (token?: string): ListenerOptions => ({
    relay,
    upstream: new EmbeddedApi(front, { server, token, relay, blobDoor }),
    // Not the temporary directory, which may be memory.
    spool: { directory: directory.root, isKept: true },
    log: services.log,
  })
  return {
    url: await listenHttp(gateway(), port, teardown),
    tls_url: await listenHttps(gateway(), tls, teardown),
    socket: await listenSocket(gateway(token), directory.path('api.sock'), teardown),
    authority: identity.authority,
    server,
  }
}

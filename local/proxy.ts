import { once } from 'node:events'
import { lstat, rm } from 'node:fs/promises'
import { connect } from 'node:net'
import { tmpdir } from 'node:os'
import { dirname } from 'node:path'
import { z } from 'zod'
import { codeOf, ignoreMissing } from '../agent/host/errors.ts'
import { isUntrustedCertificate, trusting } from '../agent/host/http.ts'
import { Failure, metadataOf } from '../gateway/answers.ts'
import { Network } from '../gateway/network.ts'
import { RemoteApi } from '../gateway/remote.ts'
import { type Log, messageOf } from '../shared/model/log.ts'
import { prefixOf } from '../shared/protocol/snappy/envelope.ts'
import { LONGEST_SOCKET_PATH, listenPrivately } from './listeners.ts'
import { Teardown } from './teardown.ts'

export interface ProxyOptions {
  url: string
  token: string
  socket: string
  /** An authority to trust beside the system's, in PEM. */
  ca?: string
  /** The id of the computer whose Snappy API the socket offers, in place of the whole API. */
  device?: string
  log: Log
}

/** The gateway alone, before an API that is elsewhere. */
export function startProxy(
  { url, token, socket, ca, device, log }: ProxyOptions,
  signal: AbortSignal,
): Promise<{ stop(): Promise<void> }> {
  return Teardown.guard(async (teardown) => {
    const network = new Network(ca === undefined ? undefined : trusting(ca))
    teardown.add(() => network.close())
    const upstream = new RemoteApi(network, new URL(url), token)
    await checkToken(upstream, url, signal)
    if (device !== undefined) await checkDevice(upstream, device, signal)
    await clearSocket(socket)
    await listenPrivately(
      { upstream, spool: { directory: tmpdir() }, device, log },
      socket,
      teardown,
    )
    return { stop: () => teardown.run() }
  })
}

async function checkToken(api: RemoteApi, url: string, signal: AbortSignal): Promise<void> {
  const answer = await api.call({ path: '/1.0', signal }).catch((error: unknown) => {
    const advice = isUntrustedCertificate(error) ? '. Give its authority in --ca.' : ''
    throw new Error(`Cannot reach ${url}: ${messageOf(error)}${advice}`)
  })
  const refused = `${url} does not take the token as an account's`
  try {
    if (metadataOf(answer, z.object({ auth: z.string() })).auth === 'trusted') return
  } catch (error) {
    const isRefusal = error instanceof Failure && [401, 403].includes(answer.status)
    throw new Error(`${isRefusal ? refused : `${url} does not serve /1.0`}: ${messageOf(error)}`)
  }
  throw new Error(`${refused}.`)
}

async function checkDevice(api: RemoteApi, computer: string, signal: AbortSignal): Promise<void> {
  const answer = await api.call({ path: `${prefixOf(computer)}/1.0`, signal })
  try {
    metadataOf(answer, z.object({ api_compat: z.string() }))
  } catch (error) {
    const advice = '--snappy takes the id of one of your computers.'
    throw new Error(`Cannot serve "${computer}": ${messageOf(error)} ${advice}`)
  }
}

/** Removes a socket that a killed process left behind, and nothing else. */
async function clearSocket(path: string): Promise<void> {
  const fault = await faultOf(path)
  if (fault) throw new Error(`${path} ${fault}. Give another --socket.`)
  await rm(path, { force: true })
}

async function faultOf(path: string): Promise<string | undefined> {
  if (Buffer.byteLength(path) > LONGEST_SOCKET_PATH) return 'is too long a path for a socket'
  if (!(await lstat(dirname(path)).catch(ignoreMissing))) return 'is in no directory'
  const found = await lstat(path).catch(ignoreMissing)
  if (!found) return undefined
  if (!found.isSocket()) return 'exists, and is not a socket'
  const probe = connect(path)
  const refusal = await once(probe, 'connect').then(() => undefined, codeOf)
  probe.destroy()
  return refusal === 'ECONNREFUSED' ? undefined : 'is in use'
}

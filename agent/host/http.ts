import { X509Certificate } from 'node:crypto'
import { readFileSync } from 'node:fs'
import http from 'node:http'
import https from 'node:https'
import { isIP, type LookupFunction } from 'node:net'
import { pipeline, type Readable } from 'node:stream'
import {
  type ConnectionOptions,
  checkServerIdentity,
  createSecureContext,
  rootCertificates,
  type SecureContext,
} from 'node:tls'
import { codeOf } from './errors.ts'

export interface HttpRequest {
  method?: string
  headers?: Record<string, string>
  /** Text, or the way to open a stream of it. */
  body?: string | (() => Readable)
  signal: AbortSignal
}

export interface Sender {
  /** Resolves with the head of the response. The request must be safe to repeat. */
  send(url: URL, request: HttpRequest): Promise<http.IncomingMessage>
}

export interface ConnectionRules {
  /** Gives the only addresses that may be connected to for a name or an address, or throws. */
  resolve?(host: string): Promise<string[]>
  /** In PEM: what this origin is trusted by, in place of the authorities. */
  pinned?: { origin: string; certificate: string }
}

/** Longer than a long poll. It also closes connections that were kept alive and not used. */
const SILENCE_MS = 60_000
const BROKEN_CONNECTION = /^E(CONN\w+|PIPE|TIMEDOUT|(HOST|NET)(UNREACH|DOWN)|NOTFOUND|AI_AGAIN)$/

/** Every connection that the agent makes, so that they trust the same roots and end together. */
export class HttpClient implements Sender {
  readonly httpAgent: http.Agent
  readonly httpsAgent: https.Agent
  private roots: SecureContext | undefined

  constructor(
    private readonly ca?: string,
    private readonly silenceMs = SILENCE_MS,
  ) {
    const options = { keepAlive: true, maxSockets: 64, timeout: silenceMs }
    this.httpAgent = new http.Agent(options)
    this.httpsAgent = new https.Agent(options)
    const connect = this.httpsAgent.createConnection.bind(this.httpsAgent)
    this.httpsAgent.createConnection = (to, done) => connect({ ...to, ...this.trust }, done)
  }

  send(url: URL, request: HttpRequest): Promise<http.IncomingMessage> {
    const agent = url.protocol === 'https:' ? this.httpsAgent : this.httpAgent
    return this.exchange(url, request, { agent })
  }

  /**
   * Makes a connection for each request. So none that was made under other rules is used, and long
   * transfers leave the pool to the calls of the API.
   */
  unpooled({ resolve, pinned }: ConnectionRules = {}): Sender {
    return {
      send: async (url, request) => {
        const addresses = await resolve?.(url.hostname.replace(/^\[|\]$/g, ''))
        return this.exchange(url, request, {
          agent: false,
          timeout: this.silenceMs,
          ...(addresses && { lookup: answering(addresses) }),
          ...(url.origin === pinned?.origin
            ? pinning(pinned.certificate)
            : url.protocol === 'https:' && this.trust),
        })
      },
    }
  }

  close(): void {
    this.httpAgent.destroy()
    this.httpsAgent.destroy()
  }

  /** Made at its first use: reading Node's roots takes longer than the rest of the agent's start. */
  private get trust(): Pick<ConnectionOptions, 'secureContext'> {
    if (this.ca) this.roots ??= trusting(this.ca)
    return { secureContext: this.roots }
  }

  private exchange(
    url: URL,
    options: HttpRequest,
    connection: http.RequestOptions,
  ): Promise<http.IncomingMessage> {
    const { body, ...rest } = options
    return new Promise((resolve, reject) => {
      let response: http.IncomingMessage | undefined
      const client = url.protocol === 'https:' ? https : http
      const request = client.request(url, { ...rest, ...connection })
      request.on('response', (head) => {
        response = head
        resolve(head)
      })
      // A kept connection comes with the shorter time that its server's `Keep-Alive` gave it.
      request.setTimeout(this.silenceMs, () => {
        const silence = new Error(`The server was silent for ${this.silenceMs / 1000} s`)
        const stalled = response ?? request
        stalled.destroy(Object.assign(silence, { code: 'ETIMEDOUT' }))
      })
      request.on('error', (error) => {
        // The server may close a kept connection just as it is used again.
        const stale = !response && request.reusedSocket && codeOf(error) === 'ECONNRESET'
        if (stale && !options.signal.aborted) resolve(this.exchange(url, options, connection))
        else reject(error)
      })
      if (typeof body === 'function') pipeline(body(), request, (error) => error && reject(error))
      else request.end(body)
    })
  }
}

/** Node's own `text` iterates, which takes longer than the rest of a small call. */
export function textOf(response: Readable): Promise<string> {
  return new Promise((resolve, reject) => {
    let text = ''
    response.setEncoding('utf8').on('data', (chunk) => {
      text += chunk
    })
    response.on('end', () => resolve(text)).on('error', reject)
  })
}

export function isBrokenConnection(error: unknown): boolean {
  if (BROKEN_CONNECTION.test(codeOf(error) ?? '')) return true
  return error instanceof Error && isBrokenConnection(error.cause)
}

export function isUntrustedCertificate(error: unknown): boolean {
  return /CERT|^UNABLE_TO_VERIFY_LEAF|^INVALID_(CA|PURPOSE)$/.test(codeOf(error) ?? '')
}

/** The name is not looked up again, since the second answer could be another. */
function answering(addresses: string[]): LookupFunction {
  const all = addresses.map((address) => ({ address, family: isIP(address) }))
  return (_name, options, done) => {
    const [first] = all
    process.nextTick(() => {
      if (options.all || !first) done(null, all)
      else done(null, first.address, first.family)
    })
  }
}

/** An LXD server's certificate does not name the address that it is reached at. */
function pinning(pem: string): ConnectionOptions {
  const { raw } = parseCertificate(pem)
  return {
    secureContext: createSecureContext({ ca: pem, allowPartialTrustChain: true }),
    checkServerIdentity: (host, peer) =>
      peer.raw.equals(raw) ? undefined : checkServerIdentity(host, peer),
  }
}

function parseCertificate(pem: string): X509Certificate {
  try {
    return new X509Certificate(pem)
  } catch (cause) {
    throw new Error("What was given as the server's certificate is not one in PEM.", { cause })
  }
}

/** Naming any authority turns Node's own off, so they are named too. */
export function trusting(ca: string): SecureContext {
  const extraFile = process.env.NODE_EXTRA_CA_CERTS
  const extra = extraFile ? [readExtraRoots(extraFile)] : []
  return createSecureContext({ ca: [...rootCertificates, ...extra, ca] })
}

function readExtraRoots(file: string): string {
  try {
    return readFileSync(file, 'utf8')
  } catch {
    // Node has already warned of it, and gone on without.
    return ''
  }
}

import { createHash, type Hash } from 'node:crypto'
import { createWriteStream } from 'node:fs'
import type { IncomingMessage } from 'node:http'
import type { Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { withTimeout } from '../async/signals.ts'
import { codeOf } from '../host/errors.ts'
import type { Sender } from '../host/http.ts'
import { follow } from './requests.ts'

export const MAX_BYTES = 2 * 1024 ** 3
export const TIME_LIMIT_MS = 3_600_000

export interface Download {
  file: string
  bytes: number
  sha256: string
}

export interface SaveOptions {
  maxBytes: number
  /** Is given the bytes too, for a hash over several files. */
  whole?: Hash
  signal: AbortSignal
}

/** Streams the URL into a new file, and checks it against a `#sha256=` fragment if there is one. */
export async function download(
  http: Sender,
  url: string,
  file: string,
  parent: AbortSignal,
  maxBytes = MAX_BYTES,
): Promise<Download> {
  const expected = expectedHash(new URL(url))
  const result = await withTimeout(TIME_LIMIT_MS, parent, (signal) =>
    saveUrl(http, new URL(url), file, { maxBytes, signal }),
  )
  if (expected) requireHash(result.sha256, expected, 'the URL')
  return result
}

export function requireHash(actual: string, expected: string, source: string): void {
  if (actual.startsWith(expected.toLowerCase())) return
  throw new Error(`The download has the sha256 ${actual}, and ${source} asks for ${expected}.`)
}

function expectedHash(url: URL): string | undefined {
  const hash = new URLSearchParams(url.hash.slice(1).toLowerCase()).get('sha256')
  if (hash === null) return undefined
  if (!/^[0-9a-f]{64}$/.test(hash)) throw new Error('#sha256= takes 64 hexadecimal digits.')
  return hash
}

export async function saveUrl(
  http: Sender,
  url: URL,
  file: string,
  options: SaveOptions,
): Promise<Download> {
  const { response } = await follow(http, url, { signal: options.signal })
  return saveResponse(response, file, options)
}

export async function saveResponse(
  response: IncomingMessage,
  file: string,
  options: SaveOptions,
): Promise<Download> {
  try {
    if (Number(response.headers['content-length']) > options.maxBytes) throw tooLarge(options)
    return await save(response, file, options)
  } finally {
    response.destroy()
  }
}

export async function save(body: Readable, file: string, options: SaveOptions): Promise<Download> {
  const { maxBytes, whole, signal } = options
  const hash = createHash('sha256')
  let bytes = 0
  async function* measure(chunks: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
    for await (const chunk of chunks) {
      bytes += chunk.length
      if (bytes > maxBytes) throw tooLarge(options)
      hash.update(chunk)
      whole?.update(chunk)
      yield chunk
    }
  }
  const sink = createWriteStream(file, { flags: 'wx' })
  const closed = new Promise<void>((resolve) => sink.once('close', resolve))
  try {
    await pipeline(body, measure, sink, { signal })
  } catch (cause) {
    // Or the file could yet be made while its directory is being removed.
    sink.destroy()
    await closed
    if (bytes > maxBytes) throw tooLarge(options)
    if (codeOf(cause) !== 'ECONNRESET') throw cause
    throw new Error(`The download was cut short after ${bytes} bytes.`, { cause })
  }
  return { file, bytes, sha256: hash.digest('hex') }
}

function tooLarge({ maxBytes }: SaveOptions): Error {
  return new Error(`The download is larger than the limit of ${maxBytes} bytes.`)
}

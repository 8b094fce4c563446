// The gateway before an API that each test scripts, so that it can fail in ways that Berth's does not.
import { once } from 'node:events'
import { readdirSync, readlinkSync } from 'node:fs'
import { createServer, request } from 'node:http'
import { Readable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { Hono } from 'hono'
import { describe, expect, onTestFinished } from 'vitest'
import { Gateway } from '../../../gateway/gateway.ts'
import { Network } from '../../../gateway/network.ts'
import { RemoteApi } from '../../../gateway/remote.ts'
import { EmbeddedApi } from '../../../local/embedded-api.ts'
import { scratchDirectory } from '../../support/scratch.ts'

export const TOKEN = 'the_token'

export const sync = (metadata) => Response.json({ type: 'sync', status_code: 200, metadata })
export const refusal = (status, error) =>
  Response.json({ type: 'error', error, error_code: status }, { status })

/** Returns the bytes that were stored. Routes that the test declared first take precedence. */
export function serveUploads(api) {
  const stored = {}
  let count = 0
  api.post('/1.0/uploads', async ({ req }) => {
    const id = `u${++count}`
    const { size } = await req.json()
    return sync({ id, url: `/blobs/${id}`, headers: { 'Content-Length': `${size}`, Signed: id } })
  })
  api.put('/blobs/:id', async ({ req }) => {
    stored[req.param('id')] = Buffer.from(await req.arrayBuffer()).toString('hex')
    return new Response(null)
  })
  return stored
}

export async function listening(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => {
    server.close()
    server.closeAllConnections()
  })
  return `http://127.0.0.1:${server.address().port}`
}

/** Declares the tests twice: for `berth local`'s way to the API, and for `berth proxy`'s. */
export function inBothHomes(define) {
  describe.each(['embedded', 'remote'])('%s', (home) => define(() => startBench(home)))
}

export async function startBench(home, options = {}) {
  const calls = []
  const api = new Hono({ strict: false }).use(({ req }, next) => {
    const { pathname, search } = new URL(req.url)
    calls.push({ line: `${req.method} ${pathname}${search}`, headers: req.header() })
    return next()
  })
  const scratch = await scratchDirectory()
  const faults = []
  const warnings = []
  const log = { warn: (message) => warnings.push(message), error: (...entry) => faults.push(entry) }
  const behind = createServer(new EmbeddedApi(api).pass)
  const upstream =
    home === 'embedded' ? new EmbeddedApi(api, { token: TOKEN }) : await remote(behind)
  const server = createServer()
  const gateway = new Gateway(server, {
    upstream,
    spool: { directory: scratch.path },
    log,
    ...options,
  })
  const url = await listening(server)
  onTestFinished(async () => {
    await gateway.close()
    await expect.poll(() => openFilesIn(scratch.path)).toEqual([])
    expect(readdirSync(scratch.path)).toEqual([])
    await scratch.remove()
    expect(faults).toEqual([])
  })
  const open = (path, options) => request(url, { path, agent: false, ...options })
  return {
    api,
    calls,
    warnings,
    server,
    url,
    gateway,
    behind,
    open,
    lines: () => calls.map(({ line }) => line),
    spooled: () => openFilesIn(scratch.path),
    /** A body that is an array goes chunked. */
    async send(method, path, body, headers) {
      const sent = open(path, { method, headers })
      if (Array.isArray(body)) Readable.from(body).pipe(sent)
      else sent.end(body)
      const [response] = await once(sent, 'response')
      sent.on('error', () => {})
      const bytes = await buffer(response)
      const json = () => JSON.parse(bytes)
      return { status: response.statusCode, headers: response.headers, bytes, json }
    },
  }
}

async function remote(server) {
  const network = new Network()
  onTestFinished(() => network.close())
  return new RemoteApi(network, new URL(await listening(server)), TOKEN)
}

export function openFilesIn(directory) {
  return readdirSync('/proc/self/fd').flatMap((fd) => {
    try {
      return readlinkSync(`/proc/self/fd/${fd}`).startsWith(`${directory}/`) ? [fd] : []
    } catch {
      return []
    }
  })
}

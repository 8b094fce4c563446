import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { tmpdir } from 'node:os'
import { Readable } from 'node:stream'
import { expect, test } from 'vitest'
import { Spool } from '../../gateway/spool.ts'
import { limits } from '../../shared/model/limits.ts'
import { inBothHomes, refusal, serveUploads, sync } from './support/bench.ts'

const IMAGES = '/1.0/images'
const METADATA = Buffer.from('metadata\0\r\n--')
const ROOT = Buffer.concat([Buffer.of(0x1f, 0x8b), randomBytes(3 * 2 ** 20)])
const MULTIPART = { 'Content-Type': 'multipart/form-data; boundary=edge' }

function serveImports(api) {
  api.get(`${IMAGES}/aliases`, () => sync([]))
  api.on(['POST', 'PUT'], IMAGES, async ({ req }) =>
    Response.json(await req.json(), { status: 202, headers: { Location: '/1.0/operations/op' } }),
  )
  return serveUploads(api)
}

function form(...parts) {
  const chunks = parts.flatMap(([name, bytes]) => [
    `--edge\r\nContent-Disposition: form-data; name="${name}"\r\n\r\n`,
    bytes,
    '\r\n',
  ])
  return [...chunks, '--edge--\r\n']
}

inBothHomes((start) => {
  test.each([
    ['POST', 'chunked', [ROOT.subarray(0, 1), ROOT.subarray(1)]],
    ['PUT', 'whole', ROOT],
  ])('a %s of a raw image, %s and mislabelled, goes by the blob store', async (method, _, body) => {
    const { api, send, calls, lines } = await start()
    const stored = serveImports(api)
    const described = { 'x-lxd-public': '1', 'x-incus-filename': 'a.tar.gz' }
    const headers = { ...described, 'Content-Type': 'application/json' }
    const answer = await send(method, `${IMAGES}?project=p`, body, headers)
    expect([answer.status, answer.headers.location]).toEqual([202, '/1.0/operations/op'])
    expect(answer.json()).toEqual({ source: { type: 'upload', uploads: ['u1'] } })
    expect(stored).toEqual({ u1: ROOT.toString('hex') })
    expect(lines()).toEqual([
      'GET /1.0/images/aliases?project=p',
      'POST /1.0/uploads?project=p',
      'PUT /blobs/u1',
      'POST /1.0/images?project=p',
    ])
    expect(calls[2].headers).toMatchObject({ signed: 'u1', 'content-length': `${ROOT.length}` })
    expect(calls[2].headers.authorization).toBeUndefined()
    expect(calls[3].headers).toMatchObject(described)
  })

  test("a split image's metadata is named first, whichever came first", async () => {
    const { api, send } = await start()
    const stored = serveImports(api)
    const body = form(['rootfs', ROOT], ['metadata', METADATA])
    const { uploads } = (await send('POST', IMAGES, body, MULTIPART)).json().source
    expect(uploads.map((id) => stored[id])).toEqual([
      METADATA.toString('hex'),
      ROOT.toString('hex'),
    ])
  })

  test('JSON is told by its content, and a tar that begins like it is not', async () => {
    const { api, send, lines } = await start()
    serveImports(api)
    const source = { type: 'url', url: 'x'.repeat(2000) }
    const type = { 'Content-Type': 'application/octet-stream' }
    const answer = await send('PUT', IMAGES, [' \n', JSON.stringify({ source })], type)
    expect([answer.json(), lines()]).toEqual([{ source }, ['PUT /1.0/images']])
    expect((await send('POST', IMAGES, '{name}\0\0')).json().source.type).toBe('upload')
    expect((await send('POST', IMAGES, `{${' '.repeat(limits.bodyBytes)}}`)).status).toBe(413)
  })

  test('a caller who is not trusted is refused before the body has come', async () => {
    const { api, open, spooled } = await start()
    api.get(`${IMAGES}/aliases`, () => refusal(403, 'Not authorized'))
    const request = open(IMAGES, { method: 'POST' }).on('error', () => {})
    request.write(ROOT.subarray(0, 1024))
    const [response] = await once(request, 'response')
    expect([response.statusCode, spooled()]).toEqual([403, []])
  })

  const metadata = ['metadata', METADATA]
  test.each([
    ['a virtual machine', form(metadata, ['rootfs.img', ROOT]), 'not virtual machines'],
    ['a missing part', form(metadata), 'once each'],
    ['a part twice', form(metadata, metadata, ['rootfs', ROOT]), 'once each'],
    ['an empty part', form(metadata, ['rootfs', '']), 'is empty'],
    ['a body that stops short', form(metadata, ['rootfs', ROOT]).slice(0, -1), 'malformed'],
    ['no parts at all', [ROOT], 'malformed'],
  ])('%s is refused, and nothing is uploaded', async (_, body, cause) => {
    const { api, send, lines } = await start()
    serveImports(api)
    const answer = await send('POST', IMAGES, body, { ...MULTIPART, Connection: 'keep-alive' })
    expect(answer.json()).toMatchObject({ error_code: 400, error: expect.stringContaining(cause) })
    expect(lines()).toEqual(['GET /1.0/images/aliases'])
  })

  test('a length over the limit is refused at once', async () => {
    const { api, open } = await start()
    serveImports(api)
    const headers = { 'Content-Length': limits.blobBytes + 1 }
    const request = open(IMAGES, { method: 'POST', headers }).on('error', () => {})
    request.write(ROOT.subarray(0, 1024))
    expect((await once(request, 'response'))[0].statusCode).toBe(413)
  })

  test.each([
    ['raw', {}, [ROOT]],
    ['multipart', MULTIPART, form(metadata, ['rootfs', ROOT]).slice(0, -2)],
  ])('a client that goes half way through a %s body leaves no file', async (_, headers, chunks) => {
    const { api, open, spooled, lines } = await start()
    serveImports(api)
    const request = open(IMAGES, { method: 'POST', headers }).on('error', () => {})
    for (const chunk of chunks) request.write(chunk)
    await expect.poll(spooled).not.toEqual([])
    request.destroy()
    await expect.poll(spooled).toEqual([])
    expect(lines()).toEqual(['GET /1.0/images/aliases'])
  })

  test.each([
    ['PUT', '/blobs/u2', 403, 502, ['u1', 'u2']],
    ['POST', IMAGES, 409, 409, ['u1', 'u2']],
    ['POST', IMAGES, 500, 500, []],
  ])('if %s %s answers %i, the client hears %i', async (method, path, status, heard, givenUp) => {
    const { api, send, lines } = await start()
    api.on(method, path, () => refusal(status, 'No'))
    serveImports(api)
    const answer = await send('POST', IMAGES, form(metadata, ['rootfs', METADATA]), MULTIPART)
    expect(answer.status).toBe(heard)
    const deleted = lines().filter((line) => line.startsWith('DELETE'))
    expect(deleted.sort()).toEqual(givenUp.map((id) => `DELETE /1.0/uploads/${id}`))
  })
})

test('the spool refuses a file as soon as it passes the limit, and says if it has no room', async () => {
  const spool = new Spool({ directory: tmpdir() }, 4)
  const add = (to, ...texts) => to.add(Readable.from(texts.map((text) => Buffer.from(text))))
  expect((await add(spool, 'ab', 'cd')).size).toBe(4)
  await expect(add(spool, 'ab', 'cde')).rejects.toMatchObject({ answer: { status: 413 } })
  await spool.discard()
  await expect(add(new Spool({ directory: '/dev/null' }), 'a')).rejects.toMatchObject({
    answer: { status: 507 },
  })
})

import { once } from 'node:events'
import { open, readdir, rm, writeFile } from 'node:fs/promises'
import { createServer, request } from 'node:http'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { getRequestListener } from '@hono/node-server'
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest'
import { Spool } from '../../gateway/spool.ts'
import { BlobDoor } from '../../local/blobs/door.ts'
import { BlobFiles } from '../../local/blobs/files.ts'
import { SignedUrls } from '../../local/blobs/signed-urls.ts'
import { scratchDirectory } from '../support/scratch.ts'
import { blobContract, newKey } from './contract.ts'

let scratch
let server
let skew = 0
const home = { advance: (ms) => (skew += ms) }

const start = async (masterKey = 'key') =>
  new BlobDoor(
    await BlobFiles.open(scratch.path),
    new SignedUrls(masterKey, () => Date.now() + skew),
  )
const unfinished = () => readdir(join(scratch.path, '.incoming'))

async function beginUpload(key, size, headers) {
  const { url } = await home.blobs.uploadUrl(key, size)
  return request(new URL(url, home.origin), { method: 'PUT', headers })
}

beforeAll(async () => {
  scratch = await scratchDirectory()
  home.blobs = await start()
  server = createServer(getRequestListener(home.blobs.routes.fetch))
  await once(server.listen(0, '127.0.0.1'), 'listening')
  home.origin = `http://127.0.0.1:${server.address().port}`
})
afterAll(() => {
  server.close().closeAllConnections()
  return scratch.remove()
})

blobContract(home)

test.each([
  ['four', 400, undefined],
  ['five!', 200, 5],
  ['sixsix', 400, undefined],
])('counts a body that declares no length: %s', async (body, status, size) => {
  const key = newKey()
  const upload = await beginUpload(key, 5, { 'Transfer-Encoding': 'chunked' })
  const [{ statusCode }] = await once(upload.end(body), 'response')
  expect([statusCode, await home.blobs.sizeOf(key), await unfinished()]).toEqual([status, size, []])
})

test('leaves nothing of an upload that is cut off', async () => {
  const key = newKey()
  const upload = await beginUpload(key, 10, { 'Content-Length': 10 })
  upload.write('half.')
  await expect.poll(unfinished).toHaveLength(1)
  expect(await home.blobs.sizeOf(key)).toBeUndefined()
  await once(upload.destroy(), 'error')
  await expect.poll(unfinished).toEqual([])
  expect(await home.blobs.sizeOf(key)).toBeUndefined()
})

test('after a crash, has its blobs and honours its URLs, and has no unfinished upload', async () => {
  const key = newKey()
  await home.blobs.put(key, Buffer.from('<html>'))
  const url = await home.blobs.downloadUrl(key, 'page.html')
  await writeFile(join(scratch.path, '.incoming/left'), 'half.')

  const answer = await (await start()).routes.request(url)
  expect([await answer.text(), await unfinished()]).toEqual(['<html>', []])
  expect(answer.headers.get('x-content-type-options')).toBe('nosniff')
  expect((await (await start('another key')).routes.request(url)).status).toBe(403)
})

test.each(['../a', 'a/..', 'a/b/c', '.incoming/a', 'a'])('%s is no key', async (key) => {
  await expect(home.blobs.put(key, Buffer.from('a'))).rejects.toThrow('not the key of a blob')
})

test('a reader that hangs up after the last byte, just before the end is seen, does no harm', async () => {
  let end
  const files = {
    sizeOf: async () => 1,
    async *read() {
      yield Buffer.from('x')
      await new Promise((resolve) => {
        end = resolve
      })
    },
  }
  const door = new BlobDoor(files, new SignedUrls('key', Date.now))
  const reader = (await door.routes.request(await door.downloadUrl('a/b', 'b'))).body.getReader()
  await reader.read()
  const last = reader.read()
  await expect.poll(() => end).toBeDefined()
  const cancelled = reader.cancel()
  end()
  await cancelled
  // The harm would be an uncaught error, which fails the run.
  expect((await last).done).toBe(true)
})

test("takes the gateway's spooled file without a copy, once, and only as its URL allows", async () => {
  const spool = new Spool({ directory: scratch.path, isKept: true })
  onTestFinished(() => spool.discard())
  const [five, four] = await Promise.all([
    spool.add([Buffer.from('five!')]),
    spool.add([Buffer.from('four')]),
  ])
  // As the spool is on some file systems.
  const unlinked = { handle: await open(join(scratch.path, 'unlinked'), 'w+') }
  onTestFinished(() => unlinked.handle.close())
  await Promise.all([unlinked.handle.write('five!'), rm(join(scratch.path, 'unlinked'))])
  const key = newKey()
  const url = home.origin + (await home.blobs.uploadUrl(key, 5)).url
  const forReading = home.origin + (await home.blobs.downloadUrl(key, 'file'))
  for (const [at, file] of [
    [url, four],
    [url, unlinked],
    [forReading, five],
  ]) {
    expect(await home.blobs.adopt(at, file.handle)).toBe(false)
  }
  expect(await home.blobs.sizeOf(key)).toBeUndefined()
  expect(await home.blobs.adopt(url, five.handle)).toBe(true)
  expect(await home.blobs.adopt(url, five.handle)).toBe(false)
  expect([await text(home.blobs.read(key)), (await five.handle.stat()).nlink]).toEqual(['five!', 1])
  expect(await unfinished()).toEqual([])
})

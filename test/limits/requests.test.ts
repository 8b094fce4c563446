// What is past a limit, sent to a real listener.
import { once } from 'node:events'
import { connect } from 'node:net'
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest'
import { connectionOf } from '../../functions/api/lambda-connection.ts'
import { EmbeddedApi } from '../../local/embedded-api.ts'
import { createFront } from '../../local/front.ts'
import { listenHttp } from '../../local/listeners.ts'
import { Teardown } from '../../local/teardown.ts'
import { limits } from '../../shared/model/limits.ts'
import { freePorts } from '../support/berth-process.ts'
import { apiClient, httpClient } from '../support/client.ts'
import { useControlPlane } from '../support/control-plane.ts'
import { scratchDirectory } from '../support/scratch.ts'

const berth = useControlPlane()
const teardown = new Teardown()
let port
let client

beforeAll(async () => {
  const scratch = await scratchDirectory()
  teardown.add(scratch.remove)
  port = await freePorts()
  const upstream = new EmbeddedApi(createFront(berth, new Map()))
  const options = { upstream, spool: { directory: scratch.path }, log: berth.services.log }
  const { tenant } = await berth.newTenant()
  client = httpClient(await listenHttp(options, port, teardown), tenant.token)
})
afterAll(() => teardown.run())

function lower(changes) {
  const before = { ...limits }
  Object.assign(limits, changes)
  onTestFinished(() => void Object.assign(limits, before))
}

/** Where each dialect takes a body, and where it puts a refusal's words. */
const DIALECTS = [
  ['/api/v1/computer', (body) => body.error],
  ['/slaptool/supplySupply', (body) => body.error],
  ['/1.0/profiles', (body) => body.type === 'error' && body.error],
  ['/snappy/rollouts', (body) => body.type === 'error' && body.result.str],
]

/** Sends a request's head, then whatever `more` does, and reads the answer while it goes on. */
async function post(path, headers, more = () => {}) {
  const socket = connect(port, '127.0.0.1').on('error', () => {})
  onTestFinished(() => void socket.destroy())
  socket.write(
    `POST ${path} HTTP/1.1\r\nHost: berth\r\nAuthorization: Bearer ${client.token}\r\n${headers}\r\n\r\n`,
  )
  more(socket)
  let text = ''
  while (!/\}\s*$/.test(text)) text += (await once(socket, 'data'))[0]
  const body = JSON.parse(text.slice(text.indexOf('{')))
  return { socket, status: Number(text.split(' ')[1]), body }
}

/** Snappy has only 400 for these. */
const statusAt = (path, status) => (path.startsWith('/snappy') ? 400 : status)

test.each(DIALECTS)('%s refuses a body without end, and hangs up', async (path, words) => {
  const chunk = `10000\r\n${' '.repeat(0x10000)}\r\n`
  const { socket, status, body } = await post(path, 'Transfer-Encoding: chunked', (socket) => {
    const pour = () => socket.write(chunk, (error) => error || setImmediate(pour))
    pour()
  })
  expect([status, words(body)]).toEqual([statusAt(path, 413), expect.stringContaining('at most')])
  await expect.poll(() => socket.destroyed).toBe(true)
})

test.each(DIALECTS)('%s refuses a large body before it is sent', async (path, words) => {
  const { status, body } = await post(path, `Content-Length: ${2 ** 40}`)
  expect([status, words(body)]).toEqual([statusAt(path, 413), expect.stringContaining('at most')])
})

test.each([
  ...DIALECTS,
  ['/1.0/instances/web/files?path=/a', (body) => body.error],
  ['/1.0/images', (body) => body.error],
])('%s refuses a body that stops coming', async (path, words) => {
  lower({ arrivalSeconds: 0.02, uploadStartSeconds: 0.02 })
  const start = `{${' '.repeat(600)}`
  const { status, body } = await post(path, 'Content-Length: 1000', (socket) => socket.write(start))
  expect([status, words(body)]).toEqual([
    statusAt(path, 408),
    expect.stringContaining('must arrive within'),
  ])
})

test.each(DIALECTS)('%s refuses huge headers in words', async (path, words) => {
  const { status, body } = await post(path, `X-Padding: ${'x'.repeat(limits.headerBytes)}`)
  expect([status, words(body)]).toEqual([
    statusAt(path, 431),
    'The URL and the headers must be at most 16384 bytes together.',
  ])
})

test('what is not HTTP is refused in words', async () => {
  const { status, body } = await post('/1.0', 'No colon here')
  expect([status, body.error]).toEqual([400, 'The request is not valid HTTP.'])
})

const deep = (levels) => '['.repeat(levels) + ']'.repeat(levels)
const many = (item, separator) =>
  Array(limits.bodyValues + 1)
    .fill(item)
    .join(separator)

test.each([
  ['/1.0/profiles', `{"name": "a", "x": ${deep(200_000)}}`, 400, 'x: Must be nested at most 32'],
  ['/snappy/rollouts', `{"x": ${deep(200_000)}}`, 400, 'x: Must be nested at most 32'],
  ['/api/v1/computer', deep(200_000), 400, 'Must be nested at most 32'],
  ['/api/v1/computer', `{"x": [${many('0', ',')}]}`, 413, 'at most 100000 values'],
  ['/api/v1/computer', `<array>${many('<map/>', '')}</array>`, 413, 'at most 100000 elements'],
  ['/slaptool/supplySupply', many('a=1', '&'), 413, 'at most 10000 fields'],
  ['/agent/v1/sqs', ' '.repeat(10_000), 413, 'at most 8192 bytes'],
])('%s refuses a body of the wrong shape (%#)', async (path, sent, status, words) => {
  const answer = await client.post(path, sent)
  expect([answer.status, JSON.stringify(answer.body)]).toEqual([
    status,
    expect.stringContaining(words),
  ])
})

test('brackets and commas in text are not counted', async () => {
  const description = `\\"${'[{'.repeat(50)}\\`
  const body = { description, name: '[['.repeat(30) }
  expect((await client.post('/1.0/profiles', body)).status).toBe(201)
})

test('a long key is not repeated in full for each fault below it', async () => {
  const bad = Object.fromEntries(Array.from({ length: 100 }, (_, n) => [n, []]))
  const devices = { ['d'.repeat(200)]: bad }
  const { status, body } = await client.post('/1.0/profiles', { name: 'long', devices })
  expect(status).toBe(400)
  expect(body.error).toContain(`${'d'.repeat(100)}…`)
})

test("an answer that Lambda could not carry is refused, counting the escapes in Lambda's JSON", async () => {
  const { tenant } = await berth.newTenant()
  const config = { 'user.quotes': '"'.repeat(2000) }
  await tenant.post('/1.0/profiles', { name: 'large', config })
  // The body itself has under 5,000 bytes.
  lower({ lambdaAnswerBytes: 8000 })
  const connection = connectionOf({ http: { sourceIp: '192.0.2.7' } })
  const lambda = apiClient((path, init) => berth.api.request(path, init, connection), tenant.token)
  expect(await lambda.get('/1.0/profiles?recursion=1')).toMatchObject({
    status: 413,
    body: { type: 'error', error: expect.stringMatching(/the limit is 8000\. Ask for less/) },
  })
  expect((await lambda.get('/1.0/profiles')).body.metadata).toHaveLength(2)
  expect((await tenant.get('/1.0/profiles?recursion=1')).status).toBe(200)
})

test("a computer's desired state comes whole, in pages that are bounded in bytes", async () => {
  const { tenant, computer } = await berth.readyTenant()
  await computer.install('https://releases.example/other.tar.gz')
  for (const title of ['a', 'b']) await tenant.create(title)
  const page = async (query = '') => (await computer.get(`/agent/v1/desired-state${query}`)).body
  const { items } = await page()
  expect(items).toHaveLength(4)

  lower({ desiredPageBytes: 1 })
  const pages = [await page()]
  while (pages.at(-1).next) pages.push(await page(`?cursor=${pages.at(-1).next}`))
  expect(pages.map((each) => each.items)).toEqual(items.map((item) => [item]))
})

import { once } from 'node:events'
import { text } from 'node:stream/consumers'
import { beforeAll, expect, onTestFinished, test, vi } from 'vitest'
import { WebSocket } from 'ws'
import { DataDirectory } from '../../local/data-directory.ts'
import { openEntrances } from '../../local/entrances.ts'
import { Teardown } from '../../local/teardown.ts'
import { Relay } from '../../shared/actions/visits/relay.ts'
import { digest } from '../../shared/model/ids.ts'
import { HOUR, MINUTE, SECOND } from '../../shared/model/time.ts'
import { dialWebSocket } from '../../shared/protocol/stream/dial.ts'
import { openStream } from '../../shared/protocol/stream/open-stream.ts'
import { Table } from '../../shared/store/table.ts'
import { freePorts, testDirectory } from '../support/berth-process.ts'
import { useControlPlane } from '../support/control-plane.ts'
import { storeVisit } from '../support/stored-visit.ts'

const berth = useControlPlane()
let relayUrl
beforeAll(async () => {
  relayUrl = `${await berth.listenRelay()}/relay`
})

const newVisit = () => storeVisit(berth.services.store, relayUrl)
const closeCodeOf = async (socket) => (await once(socket, 'close'))[0]

async function connect(url, options) {
  const socket = new WebSocket(url, options)
  await once(socket, 'open')
  onTestFinished(() => socket.terminate())
  return socket
}

async function passes(from, to, message) {
  from.send(message)
  expect(`${(await once(to, 'message'))[0]}`).toBe(message)
}

/** Handlers that share nothing but the table and the sockets, as Lambdas do. */
async function lambdas() {
  const visit = await newVisit()
  const open = new Set()
  const delivered = []
  const sockets = {
    send: async (id, message) =>
      open.has(id) && delivered.push(`${message} to ${id.split('/')[0]}`) > 0,
    close: async (id) => void open.delete(id),
  }
  const start = () => new Relay({ ...berth.services, sockets })
  const id = (name) => `${name}/${visit.id}=`
  const join = async (name, end) => {
    const ticket = new URL(visit.urls[end]).searchParams.get('ticket')
    expect(await start().connect(id(name), ticket)).toBe(true)
    open.add(id(name))
  }
  await Promise.all([join('a', 'client'), join('b', 'computer')])
  return { visit, open, delivered, sockets, start, id, join }
}

test('a stream passes between a socket and an end in the process', async () => {
  const { urls } = await newVisit()
  const client = openStream(berth.relay.dial(urls.client))
  const computer = openStream(dialWebSocket(urls.computer))
  const output = 'output'.repeat(500_000)
  computer.channel('data').write(output)
  const finished = computer.finish()
  expect((await text(client.channel('data'))) === output).toBe(true)
  expect(await finished).toBeUndefined()
})

test('each listener of berth local serves the relay, and stops though it is in use', async () => {
  const teardown = new Teardown()
  onTestFinished(() => teardown.run())
  const { services, relay } = berth
  const directory = new DataDirectory(await testDirectory())
  const options = { services, relay, directory, port: await freePorts(), listen: '127.0.0.1' }
  const { url, tls_url, socket, authority } = await openEntrances(berth.api, options, teardown)
  const closings = []
  for (const origin of [url, tls_url, `ws+unix:${socket}:`]) {
    const { urls } = await storeVisit(services.store, `${origin}/relay`)
    const [client, computer] = await Promise.all(
      [urls.client, urls.computer].map((each) => connect(each, { ca: authority })),
    )
    await passes(client, computer, origin)
    closings.push(closeCodeOf(client))
  }
  await expect(connect(`${url}/relay/more`)).rejects.toThrow('404')
  await teardown.run()
  await Promise.all(closings)
})

test('only a ticket of a visit that is under way is admitted', async () => {
  const [one, other, ended, lapsed] = await Promise.all([1, 2, 3, 4].map(newVisit))
  await ended.change({ outcome: {} })
  await lapsed.change({ deadline: berth.services.now() })
  for (const url of [
    relayUrl,
    `${relayUrl}?ticket=%ff.${'0'.repeat(64)}`,
    one.urls.client.replace(one.id, other.id),
    ended.urls.client,
    lapsed.urls.computer,
  ]) {
    await expect(connect(url)).rejects.toThrow('403')
    expect(await openStream(berth.relay.dial(url)).ended).toMatch(/refused the ticket/)
  }
})

test('a message reaches the other end of its own visit, by its newest connection', async () => {
  const [one, other] = [await newVisit(), await newVisit()]
  const [client, computer, ...strangers] = await Promise.all(
    [one, other].flatMap(({ urls }) => [urls.client, urls.computer]).map((url) => connect(url)),
  )
  const overheard = []
  for (const socket of strangers) socket.on('message', (data) => overheard.push(`${data}`))
  await passes(client, computer, 'there')
  await passes(computer, client, 'back')
  const [again] = await Promise.all([connect(one.urls.computer), closeCodeOf(computer)])
  await passes(client, again, 'anew')
  await passes(strangers[0], strangers[1], 'their own')
  expect(overheard).toEqual(['their own'])
})

test.each([
  ['a binary frame', Buffer.from('bytes'), 1003],
  ['a frame over 32 KB', 'x'.repeat(32 * 1024 + 1), 1009],
])('%s closes its connection', async (_name, message, code) => {
  const socket = await connect((await newVisit()).urls.client)
  socket.send(message)
  expect(await closeCodeOf(socket)).toBe(code)
})

test.each([
  ['idle', 10 * MINUTE],
  ['life', 2 * HOUR],
])('the %s limit closes a connection', async (_name, limit) => {
  const timers = vi.spyOn(globalThis, 'setTimeout')
  const socket = await connect((await newVisit()).urls.client)
  const [expire] = timers.mock.calls.find(([, ms]) => ms === limit)
  expire()
  expect(await closeCodeOf(socket)).toBe(1001)
})

test('frames for an end that does not read are dropped, not kept', async () => {
  const { urls } = await newVisit()
  const [client, computer] = [await connect(urls.client), await connect(urls.computer)]
  await passes(client, computer, 'first')
  computer.pause()
  const frames = 2000
  for (let count = 0; count < frames; count++) {
    await new Promise((resolve) => client.send('x'.repeat(32_000), resolve))
  }
  const lengths = []
  computer.on('message', ({ length }) => lengths.push(length)).resume()
  await expect
    .poll(() => {
      client.send('last')
      return lengths.at(-1)
    })
    .toBe(4)
  expect(lengths.filter((length) => length > 4).length).toBeLessThan(frames * 0.75)
})

test('a message costs one read, and the next ones none', async () => {
  const { visit, start, id, delivered } = await lambdas()
  const reads = vi.spyOn(Table.prototype, 'get')
  const relay = start()
  for (const message of ['1', '2', '3']) await relay.forward(id('a'), message)
  expect(delivered).toEqual(['1 to b', '2 to b', '3 to b'])
  // The connections of earlier tests may still be leaving.
  const own = [visit.id, digest(id('a')), digest(id('b'))]
  expect(reads.mock.calls.filter(([{ pk }]) => own.includes(pk.split('#')[1]))).toHaveLength(1)
})

test('a handler finds an end that came back through another, whatever comes late', async () => {
  const { start, id, join, delivered } = await lambdas()
  const relay = start()
  await relay.forward(id('a'), '1')
  await join('c', 'computer')
  await start().disconnect(id('b'))
  await relay.forward(id('a'), '2')
  await start().disconnect(id('a'))
  await start().forward(id('a'), 'last')
  await start().forward(id('c'), 'unheard')
  expect(delivered).toEqual(['1 to b', '2 to c', 'last to c'])
})

test('an end that leaves after the visit has ended costs no write', async () => {
  const { visit, start, id } = await lambdas()
  await visit.change({ outcome: {} })
  const pair = () => berth.services.store.transact(({ relay }) => relay.pairs.get(visit.id))
  const before = await pair()
  await start().disconnect(id('a'))
  expect(await pair()).toEqual(before)
})

test('an end is admitted even if its old connection cannot be closed', async () => {
  const { start, id, join, delivered, sockets } = await lambdas()
  const relay = start()
  await relay.forward(id('a'), '1')
  sockets.close = () => Promise.reject(new Error('Throttled'))
  await join('c', 'computer')
  berth.advance(11 * SECOND)
  await relay.forward(id('a'), '2')
  expect(delivered).toEqual(['1 to b', '2 to c'])
})

test('messages pass while the visit lasts, and only briefly after it', async () => {
  const { visit, start, id, open, delivered } = await lambdas()
  const relay = start()
  berth.advance(HOUR)
  await relay.forward(id('a'), 'during')
  await visit.change({ outcome: {} })
  berth.advance(61 * SECOND)
  await relay.forward(id('a'), 'parting')
  berth.advance(16 * SECOND)
  await relay.forward(id('a'), 'tunnel')
  await relay.forward(id('unknown'), 'stray')
  expect(delivered).toEqual(['during to b', 'parting to b'])
  expect([...open]).toEqual([id('b')])
})

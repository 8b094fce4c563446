import { join } from 'node:path'
import { BatchWriteItemCommand, DynamoDBClient, QueryCommand } from '@aws-sdk/client-dynamodb'
import fc from 'fast-check'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { clientSettings } from '../../local/engines/client-settings.ts'
import { Connections } from '../../local/engines/connections.ts'
import { callDirectly, callsTo } from '../../local/engines/direct-calls.ts'
import { startTableEngine, TABLE_NAME } from '../../local/engines/dynamodb.ts'
import { TableCache } from '../../local/engines/table-cache.ts'
import { encodeItem } from '../../shared/store/item.ts'
import { Table } from '../../shared/store/table.ts'
import { changeTableState, readTableState } from '../../shared/store/table-state.ts'
import { scratchDirectory } from '../support/scratch.ts'

let scratch, engine, connections, truth
let partitions = 0

beforeAll(async () => {
  scratch = await scratchDirectory()
  engine = await startTableEngine(join(scratch.path, 'table.db'))
  connections = new Connections(Number(new URL(engine.endpoint).port))
  truth = new Table(engine.client, TABLE_NAME)
})
afterAll(async () => {
  connections.close()
  await engine.stop()
  await scratch.remove()
})

/** A table behind a new cache. `between(send, action)` stands between that and the engine. */
function cached(between = (send, _action) => send()) {
  const call = callsTo('DynamoDB_20120810', connections)
  const calls = []
  const cache = new TableCache((action, input) => {
    calls.push(action)
    return between(() => call(action, input), action)
  })
  const client = new DynamoDBClient(clientSettings(1))
  callDirectly(client, cache.call)
  return { client, calls, table: new Table(client, TABLE_NAME), pk: `test#${++partitions}` }
}

const item = (pk, sk, data) => ({ pk, sk, data, revision: 'any' })
const put = (pk, sk, data, expect = 'anything') => ({
  action: 'put',
  item: item(pk, sk, data),
  expect,
})

test('what was read or written is read again without the engine', async () => {
  const { table, calls, pk } = cached()
  expect(await table.query(pk)).toEqual([])
  expect(await table.get({ pk, sk: 'none' })).toBeUndefined()
  await table.write([put(pk, 'b', '2'), put(pk, 'a', '1'), put(pk, 'c', '3')])
  await table.write([{ action: 'delete', key: { pk, sk: 'c' }, expect: 'anything' }])
  calls.length = 0

  const stored = [item(pk, 'a', '1'), item(pk, 'b', '2')]
  expect(await table.query(pk)).toEqual(stored)
  expect(await table.get({ pk, sk: 'a' })).toEqual(stored[0])
  expect(await table.getMany(['a', 'b', 'c', 'none'].map((sk) => ({ pk, sk })))).toEqual(stored)
  expect(calls).toEqual([])
})

test.each([
  ['get', (pk) => ({ pk, sk: 'a' })],
  ['getMany', (pk) => [{ pk, sk: 'a' }]],
  ['query', (pk) => pk],
])('a loop of %s from memory leaves the process time for other work', async (read, target) => {
  const { table, pk } = cached()
  await table[read](target(pk))
  let hasTurned = false
  setImmediate(() => {
    hasTurned = true
  })
  for (let reads = 0; reads < 1000 && !hasTurned; reads++) await table[read](target(pk))
  expect(hasTurned).toBe(true)
})

test('a key with a space is taken for no other', async () => {
  const { table, pk } = cached()
  await table.write([put(pk, 'a', '1'), put(pk, 'b c', '2')])
  expect(await table.query(`${pk} a`)).toEqual([])
  expect(await table.get({ pk, sk: 'a' })).toEqual(item(pk, 'a', '1'))
  expect(await table.get({ pk: `${pk} b`, sk: 'c' })).toBeUndefined()
})

test('a partition is read anew after an addition, whose result only the engine knows', async () => {
  const { client, table, pk } = cached()
  const query = new QueryCommand({
    TableName: TABLE_NAME,
    KeyConditionExpression: 'pk = :pk',
    ExpressionAttributeValues: { ':pk': { S: pk } },
  })
  expect((await client.send(query)).Items).toEqual([])
  await table.write([
    { action: 'add', key: { pk, sk: 'a' }, amounts: { instances: 1 }, ceilings: {} },
  ])
  expect((await client.send(query)).Items).toMatchObject([{ instances: { N: '1' } }])
})

test('a large item is not kept', async () => {
  const { table, calls, pk } = cached()
  await table.write([put(pk, 'a', 'x'.repeat(10_000))])
  for (const _ of [1, 2]) await Promise.all([table.get({ pk, sk: 'a' }), table.query(pk)])
  expect(calls).toEqual(['PutItem', 'GetItem', 'Query', 'GetItem', 'Query'])
})

test('a long list is not kept', async () => {
  const { table, calls, pk } = cached()
  await table.getMany(Array.from({ length: 50 }, (_, n) => ({ pk, sk: `${n}` })))
  await table.get({ pk, sk: '0' })
  expect(calls).toEqual(['BatchGetItem', 'GetItem'])
})

test("a backup's hold is seen, though another process writes it", async () => {
  const { client } = cached()
  const own = { client, name: TABLE_NAME }
  await changeTableState(own, (state) => state)
  await readTableState(own)
  const hold = { by: 'backup', until: 1, pauses: true }
  await changeTableState({ ...own, client: engine.client }, (state) => ({ ...state, hold }))
  expect(await readTableState(own)).toMatchObject({ hold })
})

test('a write whose answer was lost is seen, however late it lands', async () => {
  let land
  const { table, pk } = cached((send, action) => {
    if (action !== 'PutItem') return send()
    land = send
    return Promise.reject(new Error('The engine did not answer.'))
  })
  await expect(table.write([put(pk, 'a', 'late')])).rejects.toThrow('did not answer')
  expect([await table.get({ pk, sk: 'a' }), await table.query(pk)]).toEqual([undefined, []])
  await land()
  const late = item(pk, 'a', 'late')
  expect([await table.get({ pk, sk: 'a' }), await table.query(pk)]).toEqual([late, [late]])
})

const key = fc.constantFrom('a', 'b')
const step = fc.oneof(
  fc.record({ kind: fc.constantFrom('get', 'getMany', 'query', 'page', 'totals'), sk: key }),
  fc.record({ kind: fc.constantFrom('put', 'create', 'both', 'delete', 'add', 'batch'), sk: key }),
)

function take({ table, client, pk }, { kind, sk }, data) {
  const meter = { pk: `${pk}#meter`, sk }
  const Item = encodeItem(item(pk, sk, data))
  return {
    get: () => table.get({ pk, sk }),
    getMany: async () =>
      (await table.getMany(['a', 'b'].map((sk) => ({ pk, sk })))).map(JSON.stringify).sort(),
    query: () => table.query(pk),
    page: () => table.query(pk, { limit: 1, backwards: sk === 'b' }),
    totals: () => table.getTotals(meter),
    put: () => table.write([put(pk, sk, data)]),
    create: () => table.write([put(pk, sk, data, 'absent')]),
    both: () => table.write([put(pk, 'a', data), put(pk, 'b', data)]),
    delete: () => table.write([{ action: 'delete', key: { pk, sk }, expect: 'anything' }]),
    add: () =>
      table.write([{ action: 'add', key: meter, amounts: { instances: 1 }, ceilings: {} }]),
    batch: () =>
      client.send(
        new BatchWriteItemCommand({ RequestItems: { [TABLE_NAME]: [{ PutRequest: { Item } }] } }),
      ),
  }[kind]()
}

test('in whatever order calls reach the engine and answers come back, memory agrees with it', async () => {
  const bursts = fc.array(fc.array(step, { minLength: 1, maxLength: 4 }), {
    minLength: 1,
    maxLength: 3,
  })
  const property = fc.asyncProperty(fc.scheduler(), bursts, async (order, bursts) => {
    let isRacing = false
    const inTurn = (job) =>
      new Promise((done) => order.schedule(Promise.resolve()).then(() => done(job())))
    const subject = cached(async (send) => {
      if (!isRacing) return send()
      const [outcome] = await inTurn(() => Promise.allSettled([send()]))
      return inTurn(() => (outcome.reason ? Promise.reject(outcome.reason) : outcome.value))
    })
    let count = 0
    for (const steps of bursts) {
      isRacing = true
      const all = steps.map((each) => inTurn(() => take(subject, each, `${++count}`)))
      await order.waitFor(Promise.allSettled(all))
      isRacing = false
      for (const kind of ['query', 'page', 'get', 'getMany', 'totals', 'query']) {
        for (const sk of ['a', 'b']) {
          const real = await take({ ...subject, table: truth }, { kind, sk })
          expect(await take(subject, { kind, sk })).toEqual(real)
        }
      }
    }
  })
  await fc.assert(property, { numRuns: 80 })
})

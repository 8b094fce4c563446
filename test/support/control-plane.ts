import { randomUUID, X509Certificate } from 'node:crypto'
import { once } from 'node:events'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { paginateScan } from '@aws-sdk/client-dynamodb'
import { afterAll, afterEach, beforeAll, expect, vi } from 'vitest'
import { createApi } from '../../functions/api/app.ts'
import { startControlPlane } from '../../local/control-plane.ts'
import { TABLE_NAME } from '../../local/engines/dynamodb.ts'
import { Teardown } from '../../local/teardown.ts'
import { provisionAccount } from '../../shared/actions/accounts/accounts.ts'
import { readEvents } from '../../shared/actions/operations/events.ts'
import { tableShape } from '../../shared/store/schema.ts'
import { Table } from '../../shared/store/table.ts'
import { apiClient, instanceBody } from './client.ts'
import { scratchDirectory } from './scratch.ts'
import { scriptedComputer } from './scripted-computer.ts'

export const RELEASE = 'https://releases.example/app.tar.gz'
export const OPERATOR_TOKEN = 'the-operator-token'

/**
 * The real API, workers and engines for the tests of one file, with a clock that they can move.
 * A test fails if an error was logged that it did not take out of `errors`.
 */
export function useControlPlane() {
  const teardown = new Teardown()
  let skew = 0

  const berth = {
    errors: [],
    advance(ms) {
      skew += ms
    },
    as: (token, format) => apiClient((path, init) => berth.api.request(path, init), token, format),
    /** A client without a token, whose connection has this address or certificate. */
    over: (connection) => apiClient((path, init) => berth.api.request(path, init, connection)),
    holding: (pem) => berth.over({ clientCertificate: new X509Certificate(pem).raw }),
    /** A client that can request instances of `RELEASE`. */
    requester(token) {
      const client = berth.as(token)
      const request = (title, more, headers) =>
        client.post('/api/v1/instance', instanceBody(title, RELEASE, more), headers)
      return {
        ...client,
        request,
        /** Requests an instance, and returns its URL. */
        create: async (title, more) => (await request(title, more)).headers.get('Location'),
        show: async (url) => (await client.get(url)).body,
      }
    },
    get operator() {
      return berth.as(OPERATOR_TOKEN)
    },

    /** A new account, with a computer that has never been heard from. */
    async newTenant() {
      const login = randomUUID()
      const made = await provisionAccount(berth.services, { login, computerTitle: 'first' })
      const tenant = { ...tenantClient(berth, made.account, made.token), login }
      const computer = scriptedComputer(berth, tenant, made.computerId, made.computerToken)
      return { tenant, computer }
    },

    /** A new account without a computer. */
    async consumer() {
      const { tenant, computer } = await berth.newTenant()
      await tenant.delete(computer.path)
      return tenant
    },

    /** A new account whose computer is online and has `RELEASE`. */
    async readyTenant(partitions = 3) {
      const { tenant, computer } = await berth.newTenant()
      await computer.heartbeat(partitions)
      await computer.install(RELEASE)
      return { tenant, computer }
    },

    /** Runs `race` once, just before the first write that carries a lifecycle event of this kind. */
    beforeCommitOf(action, race) {
      const { write } = Table.prototype
      const spy = vi.spyOn(Table.prototype, 'write').mockImplementation(async function (writes) {
        if (writes.some(({ item }) => item?.data.includes(`"action":"${action}"`))) {
          spy.mockRestore()
          await race()
        }
        return write.call(this, writes)
      })
    },

    /** Serves `/relay` on a port, and returns the origin for an order's or an admission's URL. */
    async listenRelay() {
      const server = createServer().on('upgrade', (request, socket, head) => {
        if (!berth.relay.upgrade(request, socket, head)) socket.destroy()
      })
      await once(server.listen(0, '127.0.0.1'), 'listening')
      teardown.add(() => void server.close())
      return `http://127.0.0.1:${server.address().port}`
    },

    async dump(filter = {}) {
      const items = []
      const { client } = berth.table
      for await (const page of paginateScan({ client }, { TableName: TABLE_NAME, ...filter })) {
        items.push(...page.Items)
      }
      return items
    },

    /** Resolves once every wide change has been carried out. */
    async settled() {
      const fanoutsIn = (IndexName) =>
        berth.dump({
          IndexName,
          FilterExpression: 'begins_with(pk, :kind)',
          ExpressionAttributeValues: { ':kind': { S: 'fanout#' } },
        })
      // Reading the whole table again and again would take the engine from the work that is awaited.
      for (const index of [tableShape.dueIndex.name, undefined])
        await expect.poll(() => fanoutsIn(index), { timeout: 120_000, interval: 100 }).toEqual([])
    },

    /** From now on, collects what is committed to the items that `recordsOf` would give. */
    writesTo({ account }) {
      const committed = []
      const { write } = Table.prototype
      vi.spyOn(Table.prototype, 'write').mockImplementation(async function (writes) {
        await write.call(this, writes)
        for (const { action, item, key = item } of writes) {
          const isOwn = JSON.stringify(key).includes(account)
          if (isOwn && action !== 'check' && !key.pk.startsWith('operation#')) committed.push(key)
        }
      })
      return committed
    },

    /** The account's items, but for its operations, which executions write in the background. */
    async recordsOf({ account }) {
      const own = (await berth.dump()).filter((item) => JSON.stringify(item).includes(account))
      return own.filter(({ pk }) => !pk.S.startsWith('operation#'))
    },
  }

  beforeAll(async () => {
    const scratch = await scratchDirectory()
    teardown.add(scratch.remove)
    const secrets = { 'master-key': 'the-master-key', 'operator-token': OPERATOR_TOKEN }
    const options = {
      tableFile: join(scratch.path, 'table.db'),
      blobDirectory: join(scratch.path, 'blobs'),
      secrets: { get: async (name) => secrets[name] },
      log: { info() {}, warn() {}, error: (...entry) => berth.errors.push(entry) },
      now: () => Date.now() + skew,
    }
    Object.assign(berth, await startControlPlane(options, teardown))
    berth.api = createApi(berth.services).route('/', berth.blobDoor.routes)
  })
  afterEach(() => {
    vi.restoreAllMocks()
    expect(berth.errors.splice(0)).toEqual([])
  })
  afterAll(() => teardown.run())
  return berth
}

function tenantClient(berth, account, token) {
  const client = berth.requester(token)
  const read = (work) => berth.services.store.transact(({ tenant }) => work(tenant(account)))
  const call = { services: berth.services, caller: { kind: 'account', account } }
  const tenant = {
    ...client,
    account,
    instances: () => read(({ instances }) => instances.list()),
    operations: async () =>
      (await read(({ operations }) => operations.list())).filter(({ type }) =>
        type.startsWith('instance.'),
      ),
    events: (cursor = [], limit = 1000) => readEvents(call, cursor, limit),
    used: async () => (await tenant.show('/api/v1/account/me')).used,
    setQuota: (quota) => berth.operator.put(`/api/v1/account/${account}`, { quota }),
    /** A further computer that is online and has `RELEASE`. */
    async addReadyComputer(title, terms, partitions = 3) {
      const computer = await tenant.addComputer(title)
      await computer.heartbeat(partitions)
      await computer.install(RELEASE)
      if (terms) expect((await client.put(computer.path, terms)).status).toBe(204)
      return computer
    },
    async addComputer(title) {
      const { body } = await client.post('/api/v1/computer', { title })
      return scriptedComputer(berth, tenant, body.computer_id, body.token)
    },
  }
  return tenant
}

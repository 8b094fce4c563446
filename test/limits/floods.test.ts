import { setImmediate as nextTurn } from 'node:timers/promises'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { createApi } from '../../functions/api/app.ts'
import { Lanes, Turn } from '../../functions/api/http/lanes.ts'
import { limits } from '../../shared/model/limits.ts'
import { DEFAULT_QUOTA } from '../../shared/model/quota.ts'
import { batchSize, reopensAt, spend } from '../../shared/model/rate.ts'
import { MINUTE, SECOND } from '../../shared/model/time.ts'
import { Table } from '../../shared/store/table.ts'
import { apiClient, times } from '../support/client.ts'
import { useControlPlane } from '../support/control-plane.ts'

const berth = useControlPlane()
const CHEAP = '/1.0/networks'

/** Clients of processes that share only the table, as Lambdas do, under a clock that stands still. */
function lambdas(count) {
  const clock = { now: Date.now() }
  const apis = Array.from({ length: count }, () =>
    createApi({ ...berth.services, now: () => clock.now }),
  )
  const as = ({ token }) => apis.map((api) => apiClient(api.request, token))
  return { clock, as }
}

/** Asks each in turn until all refuse. Returns how many requests were served. */
async function exhaust(clients, path = CHEAP) {
  let served = 0
  for (let before = -1; served > before && served < 200; ) {
    before = served
    for (const client of clients) if ((await client.get(path)).status !== 429) served++
  }
  return served
}

describe('the request rate', () => {
  test('holds across processes, with a write for each batch', async () => {
    const { tenant } = await berth.newTenant()
    await tenant.setQuota({ requests_per_minute: 30 })
    const { clock, as } = lambdas(3)
    const write = vi.spyOn(Table.prototype, 'write')
    // Each process alone would serve 30. Two of them hear of the limit a batch late.
    expect(await exhaust(as(tenant))).toBe(50)
    expect(write).toHaveBeenCalledTimes(5)

    // What was served too much is owed: a minute later there is room for 10, and not for 30.
    clock.now += MINUTE
    expect(await exhaust(as(tenant).slice(0, 1))).toBe(10)
  })

  test('is refused in each dialect, until the time that it names or until it is raised', async () => {
    const { tenant, computer } = await berth.newTenant()
    await tenant.setQuota({ requests_per_minute: 10 })
    const { clock, as } = lambdas(1)
    const [client] = as(tenant)
    expect(await exhaust([client])).toBe(10)

    const get = vi.spyOn(Table.prototype, 'get')
    const error = 'Too many requests: the limit is 10 a minute. Try again in 6 seconds.'
    for (const [path, expected] of [
      ['/api/v1/instance', { error }],
      ['/slaptool', { error }],
      ['/1.0/instances', { type: 'error', error_code: 429, error }],
      [`/snappy/${computer.id}/1.0`, { type: 'error', status_code: 429, result: { str: error } }],
    ]) {
      const { status, headers, body } = await client.get(path)
      expect([status, headers.get('Retry-After'), body]).toMatchObject([429, '6', expected])
    }
    expect(get, 'A repeated refusal costs no read.').not.toHaveBeenCalled()

    clock.now += 5 * SECOND
    expect((await client.get(CHEAP)).status).toBe(429)
    clock.now += SECOND
    expect(await exhaust([client])).toBe(10)
    await tenant.setQuota({ requests_per_minute: 1000 })
    clock.now += SECOND
    expect((await client.get(CHEAP)).status).toBe(200)
  })

  test("of an account, of its instances and of its computers do not use up each other's", async () => {
    const { tenant, computer } = await berth.readyTenant()
    const { tenant: other } = await berth.newTenant()
    const url = await tenant.create('web')
    const instance = await computer.inside(url)
    await tenant.setQuota({ requests_per_minute: 10 })
    const { as } = lambdas(1)
    expect(await exhaust(as(instance), url)).toBe(10)
    expect(await exhaust(as(tenant), url)).toBe(10)
    const answers = await times(25, () => as(computer)[0].get('/agent/v1/desired-state'))
    answers.push(await as(other)[0].get(CHEAP))
    expect(new Set(answers.map(({ status }) => status))).toEqual(new Set([200]))
  })

  test('by default allows 1,000 a second for ever, and twice that for a minute', () => {
    const perMinute = DEFAULT_QUOTA.requestsPerMinute
    const secondsUntilRefused = (perSecond) => {
      const batch = batchSize(perMinute)
      let spending = { id: '', requests: 0, at: 0 }
      for (let now = 0; now < 10 * MINUTE; now += (batch * SECOND) / perSecond) {
        spending = spend(spending, batch, perMinute, now)
        if (reopensAt(spending, perMinute) > now) return Math.round(now / SECOND)
      }
      return Infinity
    }
    expect([1000, 2000].map(secondsUntilRefused)).toEqual([Infinity, 60])
  })
})

describe("one tenant's flood", () => {
  /** Stalls each read of this account's record, which every request of its own begins with. */
  function stall({ account }) {
    const gate = { stalled: 0 }
    const opened = new Promise((resolve) => Object.assign(gate, { open: resolve }))
    for (const method of ['get', 'getMany']) {
      const read = Table.prototype[method]
      vi.spyOn(Table.prototype, method).mockImplementation(async function (keys) {
        if ([keys].flat().some(({ pk }) => pk === `account#${account}`)) {
          gate.stalled++
          await opened
        }
        return read.call(this, keys)
      })
    }
    return gate
  }

  test('has only a few requests at the table, and the rest wait behind those or are refused', async () => {
    const { openRequests } = limits
    limits.openRequests = 40
    onTestFinished(() => void Object.assign(limits, { openRequests }))
    const { tenant: flooder, computer } = await berth.newTenant()
    const { tenant: neighbour } = await berth.newTenant()
    await flooder.get(CHEAP)
    const gate = stall(flooder)
    const flood = times(40, () => flooder.get(CHEAP))
    await expect.poll(() => gate.stalled).toBeGreaterThanOrEqual(limits.requestsAtOnce)

    expect((await neighbour.get(CHEAP)).status).toBe(200)
    expect((await computer.get('/agent/v1/desired-state')).status).toBe(200)
    const { status, headers, body } = await flooder.get(CHEAP)
    expect([status, headers.get('Retry-After')]).toEqual([429, '1'])
    expect(body.error).toContain('Too many requests at once: the limit is 40.')
    expect(gate.stalled).toBe(limits.requestsAtOnce)

    gate.open()
    expect((await flood).filter(({ status }) => status === 200)).toHaveLength(40)
    expect((await flooder.get(CHEAP)).status).toBe(200)
  })

  test('of held requests keeps no turn from its own next request', async () => {
    const { tenant } = await berth.newTenant()
    const { cursor } = await tenant.show('/api/v1/event?cursor=now')
    const subscribe = vi.spyOn(berth.services.hints, 'subscribe')
    const count = 2 * limits.requestsAtOnce
    const held = times(count, () =>
      tenant.get(`/api/v1/event?cursor=${cursor}`, { Prefer: 'wait=25' }),
    )
    await expect.poll(() => subscribe.mock.calls.length).toBe(count)
    await tenant.addComputer('news')
    expect((await held).filter(({ body }) => body.list.length > 0)).toHaveLength(count)
  })

  test('of unfinished bodies has only so many read, and keeps no turn either', async () => {
    const { tenant } = await berth.newTenant()
    const reading = []
    let isCut = false
    const pull = (body) => (isCut ? body.error(new Error('Gone.')) : void reading.push(body))
    const sent = times(limits.bodiesAtOnce + 8, () =>
      berth.api.request('/api/v1/computer', {
        method: 'POST',
        headers: { Authorization: `Bearer ${tenant.token}` },
        body: new ReadableStream({ pull }, { highWaterMark: 0 }),
        duplex: 'half',
      }),
    )
    await expect.poll(() => reading.length).toBeGreaterThanOrEqual(limits.bodiesAtOnce)
    await times(limits.requestsAtOnce, () => tenant.get(CHEAP))
    expect(reading).toHaveLength(limits.bodiesAtOnce)

    isCut = true
    for (const body of reading) pull(body)
    for (const answer of await sent)
      expect(await answer.json()).toEqual({ error: 'The body was cut short.' })
  })
})

test('a lane whose requests wait for nothing still lets other connections be heard', async () => {
  const lanes = new Lanes(2)
  let served = 0
  const heard = nextTurn().then(() => served)
  await Promise.all(
    Array.from({ length: 20 }, async () => {
      const turn = new Turn(lanes, 'flooder')
      await turn.take()
      served++
      turn.end()
    }),
  )
  expect([await heard, served]).toEqual([2, 20])
})

import { expect, test, vi } from 'vitest'
import { MINUTE } from '../../shared/model/time.ts'
import { useControlPlane } from '../support/control-plane.ts'
import { lxdClient } from '../support/lxd.ts'
import { FAILOVER, leasingComputer, lifecycleOf } from './support.ts'

// Each is a long story.
vi.setConfig({ testTimeout: 240_000 })

const berth = useControlPlane()

async function setUp() {
  const tenant = await berth.consumer()
  const old = await leasingComputer(tenant, 'old')
  const lxd = lxdClient(tenant, [old])
  const begin = async (action, body) => {
    const answer = await tenant.post(`${old.path}/${action}`, body)
    expect(answer.status, answer.body.error).toBeLessThan(300)
    return { id: answer.body.operation_id }
  }
  return {
    tenant,
    old,
    lxd,
    begin,
    async run(action, body) {
      const { id } = await begin(action, body)
      const statusAfterWork = async () => {
        for (const computer of lxd.computers) await computer.work()
        return (await lxd.get(`/operations/${id}`)).status
      }
      await expect.poll(statusAfterWork, { timeout: 180_000, interval: 50 }).not.toBe('Running')
      return lxd.get(`/operations/${id}`)
    },
    async launch(name, more) {
      await lxd.create(name, more)
      await lxd.power(name, 'start')
    },
    async addOther() {
      lxd.computers.push(await leasingComputer(tenant, 'other'))
      return lxd.computers.at(-1)
    },
    list: async () =>
      (await lxd.get('/instances?recursion=1')).map(
        (each) => `${each.name} ${each.status} ${each.location}`,
      ),
  }
}

test('an evacuation moves what can be moved and stops the rest, and a restoration undoes it', async () => {
  const { tenant, old, lxd, run, launch, addOther, list } = await setUp()
  await launch('box', { ephemeral: true })
  await lxd.create('idle')
  await launch('pinned', { config: { 'cluster.evacuate': 'stop', 'boot.autostart': 'true' } })
  const stateful = await tenant.create('stateful')
  await tenant.create('stateless', FAILOVER)
  await old.work()
  const other = await addOther()

  expect((await run('evacuate', {})).status).toBe('Success')
  expect(await list()).toEqual([
    'box Running other',
    'idle Stopped other',
    'pinned Stopped old',
    'stateful Stopped old',
    'stateless Running other',
  ])
  expect((await tenant.show(old.path)).evacuated).toBe(true)
  expect((await lifecycleOf(tenant, 'held')).map(({ subject }) => subject.name).sort()).toEqual([
    'pinned',
    'stateful',
  ])
  expect((await lifecycleOf(tenant, 'replaced')).map(({ subject }) => subject.name)).toEqual([
    'stateless',
  ])

  // Neither a request nor a reboot starts anything there.
  expect((await tenant.request('stateful')).body.reason).toContain('evacuated')
  expect(await lxd.refusal('PUT', '/instances/pinned/state', { action: 'start' })).toContain(
    'evacuated',
  )
  expect(await old.itemOf(stateful)).toMatchObject({ state: 'stopped' })
  expect((await old.desired()).flatMap(({ container }) => container?.autostart ?? [])).toEqual([
    false,
  ])
  const waiting = await tenant.create('waiting', { sla: { computer_id: old.id } })
  expect((await tenant.show(waiting)).reason).toContain('is evacuated')

  expect((await run('restore')).status).toBe('Success')
  await expect
    .poll(() => old.work().then(list))
    .toEqual([
      'box Running old',
      'idle Stopped old',
      'pinned Running old',
      'stateful Running old',
      'stateless Running other',
      'waiting Running old',
    ])
  expect(await other.desired()).toHaveLength(1)
  expect((await tenant.instances()).filter(({ evacuation }) => evacuation)).toEqual([])
  // It leaves this computer for the second time.
  await lxd.do('DELETE', '/instances/idle')
})

test('a move that fails is told, loses nothing, and is tried again by the next evacuation', async () => {
  const { tenant, old, lxd, begin, run, launch, addOther, list } = await setUp()
  await launch('box')
  await addOther()
  const operation = await begin('evacuate', {})
  expect((await tenant.post(`${old.path}/restore`)).status).toBe(409)
  await old.report(await old.receive())
  await old.obey(await old.receive('command'), [], { error: 'The disk is full.' })
  expect(await lxd.ended(operation)).toMatchObject({
    status: 'Failure',
    err: 'box: The disk is full.',
  })
  expect(await list()).toEqual(['box Stopped old'])

  expect((await run('evacuate', { mode: 'stop' })).status).toBe('Success')
  expect(await list()).toEqual(['box Stopped old'])
  expect((await run('evacuate', {})).status).toBe('Success')
  expect(await list()).toEqual(['box Running other'])

  berth.advance(3 * MINUTE)
  expect((await tenant.post(`${old.path}/restore`)).body.error).toContain('is offline')
})

test('a child on an evacuated computer does not start with its parent', async () => {
  const { tenant, old, run, addOther } = await setUp()
  const other = await addOther()
  const there = { sla: { computer_id: other.id } }
  const parent = await tenant.create('parent', there)
  await other.work()
  const child = await (await other.inside(parent)).create('child', { sla: { computer_id: old.id } })
  await old.work()
  expect((await run('evacuate', {})).status).toBe('Success')

  for (const status of ['stopped', 'started']) {
    await tenant.request('parent', { ...there, status })
    await berth.settled()
  }
  expect(await old.itemOf(child)).toMatchObject({ state: 'stopped' })
  expect((await run('restore')).status).toBe('Success')
  expect(await old.itemOf(child)).toMatchObject({ state: 'started' })
})

// Walks the route table, so a route of any dialect fails here until it says who may call it.
import { expect, test } from 'vitest'
import { routes } from '../../functions/api/routes.ts'
import { useControlPlane } from '../support/control-plane.ts'
import { lxdCases } from './lxd-cases.ts'
import { slaposCases } from './slapos-cases.ts'
import { slaptoolCases } from './slaptool-cases.ts'
import { snappyCases } from './snappy-cases.ts'
import { visitCases } from './visit-cases.ts'
import { EVERYONE, newStrangers, setUp } from './world.ts'

const berth = useControlPlane()

/**
 * For each route: all who may make a good request about the owner's records. `prepare` may add to
 * the world that `id`, `part`, `subpart`, `query` and `body` are given.
 */
const cases = { ...slaposCases, ...slaptoolCases, ...lxdCases, ...visitCases, ...snappyCases }

const twins = routes.filter(({ name }) => name.endsWith('AsContainer'))
const originals = routes.filter((route) => !twins.includes(route))

const readWorlds = new Map()
let idleStrangers

/** Only a change that they are allowed to make uses strangers up. */
async function strangersFor(method, allowed) {
  if (method !== 'get' && allowed.some((who) => who.startsWith('stranger')))
    return newStrangers(berth)
  idleStrangers ??= await newStrangers(berth)
  return idleStrangers
}

/** A GET changes nothing, so those that need the same share a world, which is slow to make. */
async function worldFor({ method }, prepare, allowed) {
  if (method === 'get' && readWorlds.has(prepare)) return readWorlds.get(prepare)
  const world = await setUp(berth, await strangersFor(method, allowed))
  await prepare?.(world, berth)
  if (method === 'get') readWorlds.set(prepare, world)
  return world
}

test('no case is left of a route that is gone', () => {
  expect(Object.keys(cases).sort()).toEqual(originals.map(({ name }) => name).sort())
})

test('a route under /containers is its twin under /instances, but for the path', () => {
  expect(twins.length).toBeGreaterThan(0)
  for (const twin of twins) {
    const name = twin.name.replace(/AsContainer$/, '')
    const path = twin.path.replace('/containers', '/instances')
    expect(originals).toContainEqual({ ...twin, name, path })
  }
})

test.each(originals)('$name opens to exactly those who may use it', async (route) => {
  const { allowed, prepare, status: expected, sharedId, ...parts } = cases[route.name]
  const world = await worldFor(route, prepare, allowed)
  const [target, part, subpart, query, body] = await Promise.all(
    ['id', 'part', 'subpart', 'query', 'body'].map((each) => parts[each]?.(world)),
  )
  const call = (token, id = target) => {
    const path = route.path
      .replace(/\{id\+?\}/, id)
      .replace(/\{part\+?\}/, part)
      .replace('{subpart}', subpart)
    return berth
      .as(token)
      .call(route.method.toUpperCase(), `${path}?${new URLSearchParams(query)}`, body)
  }
  const unauthenticated = route.path.startsWith('/1.0') ? 403 : 401

  // Those who must be refused come first, while there is still something to refuse them.
  const callers = Object.entries(world.tokens)
  expect(callers.map(([who]) => who).sort()).toEqual([...EVERYONE].sort())
  const writes = berth.writesTo(world.owner)
  for (const [who, token] of callers.filter(([who]) => !allowed.includes(who))) {
    const { status, body } = await call(token)
    const isGuest = who === 'anonymous' && route.access.includes('guest') && target
    expect(who === 'anonymous' && !isGuest ? [unauthenticated] : [403, 404], who).toContain(status)
    // Only one who can see the record may learn from the refusal that it exists.
    const canSee = route.name === 'modifyInstance' && ['instance', 'computer'].includes(who)
    if (target && !canSee && !sharedId)
      expect(await call(token, 'none'), who).toMatchObject({ status, body })
  }
  if (route.access.some((kind) => kind !== 'guest')) {
    const wrongSecret = `${world.owner.token.slice(0, -64)}${'0'.repeat(64)}`
    for (const token of ['nonsense', wrongSecret])
      expect((await call(token)).status).toBe(unauthenticated)
  }
  expect(writes.filter(({ pk }) => !pk.startsWith('version#'))).toEqual([])

  for (const [who, token] of callers.filter(([who]) => allowed.includes(who))) {
    const { status, body } = await call(token)
    if (expected) expect(status, who).toBe(expected)
    else expect(status, `${who}: ${body?.error}`).toBeLessThan(300)
    const isOutsider = who.startsWith('stranger') || who === 'anonymous'
    if (!isOutsider || route.name === 'logIn') continue
    for (const secret of [
      world.owner.account,
      world.computer.id,
      world.item.id,
      'owners-',
      world.fingerprint ?? 'owners-',
    ]) {
      expect(JSON.stringify(body ?? null), who).not.toContain(secret)
    }
  }
})

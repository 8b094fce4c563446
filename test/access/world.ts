import { OPERATOR_TOKEN } from '../support/control-plane.ts'

/** Another account, with a computer and an instance: their tokens. */
export async function newStrangers(berth) {
  const { tenant, computer } = await berth.readyTenant()
  return {
    "stranger's instance": (await computer.inside(await tenant.create('foreign'))).token,
    "stranger's computer": computer.token,
    stranger: tenant.token,
  }
}

/** An owner's records, and a token for each kind of caller that could come after them. */
export async function setUp(berth, strangers) {
  const { tenant: owner, computer } = await berth.readyTenant(8)
  const parent = await computer.inside(await owner.create('parent'))
  const url = await parent.create('target')
  const instance = await computer.inside(url)
  const child = await computer.inside(await instance.create('child'))
  const sibling = await computer.inside(await parent.create('sibling'))
  const newToken = async (terms) => (await owner.post('/api/v1/token', terms)).body
  return {
    owner,
    computer,
    item: await computer.itemOf(url),
    spare: { token: await newToken(), certificate: (await owner.post('/api/v1/certificate')).body },
    tokens: {
      anonymous: undefined,
      ...(strangers ?? (await newStrangers(berth))),
      'sibling instance': sibling.token,
      'sibling computer': (await owner.addComputer('sibling')).token,
      'read-only': (await newToken({ read_only: true })).token,
      operator: OPERATOR_TOKEN,
      child: child.token,
      instance: instance.token,
      parent: parent.token,
      computer: computer.token,
      owner: owner.token,
    },
  }
}

export const OWNERS = ['owner', 'read-only']
export const WRITERS = ['owner', 'stranger']
export const ACCOUNTS = [...WRITERS, 'read-only']
export const COMPUTERS = ['computer', 'sibling computer', "stranger's computer"]
export const INSTANCES = ['parent', 'instance', 'child', 'sibling instance', "stranger's instance"]
export const EVERYONE = ['anonymous', 'operator', ...ACCOUNTS, ...COMPUTERS, ...INSTANCES]

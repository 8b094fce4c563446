import { expect, test, vi } from 'vitest'
import { TABLE_NAME } from '../../local/engines/dynamodb.ts'
import { deleteExpired } from '../../local/expiry.ts'
import { DAY } from '../../shared/model/time.ts'
import { Gate } from '../../shared/store/gate.ts'
import { Table } from '../../shared/store/table.ts'
import { useControlPlane } from '../support/control-plane.ts'

const berth = useControlPlane()

function expireAt(time) {
  const table = { client: berth.table.client, name: TABLE_NAME }
  return deleteExpired(table, new Gate(table), time, new AbortController().signal)
}

test('history goes after its thirty days, and all else stays', async () => {
  const { tenant, computer } = await berth.readyTenant()
  const url = await tenant.create('web')
  await computer.converge()
  const operations = await tenant.operations()
  expect(operations.map(({ status }) => status)).toEqual(['succeeded'])
  const lasting = (await berth.dump()).filter(({ expires, pk }) => !expires && pk.S !== 'table#-')

  await expireAt(Date.now() + 29 * DAY)
  expect(await tenant.operations()).toEqual(operations)
  await expireAt(Date.now() + 31 * DAY)
  expect(await tenant.operations()).toEqual([])
  const left = await berth.dump()
  expect(left).toEqual(expect.arrayContaining(lasting))
  expect(left.filter(({ pk }) => pk.S.startsWith('event#'))).toEqual([])
  expect((await tenant.get(url)).body.status).toBe('start')
})

test('an item that is renewed after it was found stays', async () => {
  const table = new Table(berth.table.client, TABLE_NAME)
  const key = { pk: 'receipt#renewed', sk: '-' }
  const put = (revision, expiresAt) =>
    table.write([
      { action: 'put', item: { ...key, revision, data: '', expiresAt }, expect: 'anything' },
    ])
  await put('old', 1000)
  const admit = vi
    .spyOn(Gate.prototype, 'admit')
    .mockImplementationOnce(() => put('new', Date.now() + DAY))
  await expireAt(Date.now())
  expect(admit).toHaveBeenCalledOnce()
  expect(await table.get(key)).toMatchObject({ revision: 'new' })
})

// DynamoDB deletes an item some time after its `expires`. The embedded engine does not, so this does.
import { setTimeout as sleep } from 'node:timers/promises'
import { paginateScan } from '@aws-sdk/client-dynamodb'
import { ignoring } from '../shared/cloud/errors.ts'
import { type Log, messageOf } from '../shared/model/log.ts'
import { DAY, MINUTE, SECOND } from '../shared/model/time.ts'
import type { Gate } from '../shared/store/gate.ts'
import { decodeItem, encodeNumber } from '../shared/store/item.ts'
import { tableShape } from '../shared/store/schema.ts'
import { Table } from '../shared/store/table.ts'
import type { TableAddress } from '../shared/store/table-state.ts'

/** Clear of the start, and soon enough for a machine that is off each night. */
const FIRST_AFTER = 10 * MINUTE
/** The engine serves nobody else during a page. */
const PAGE_ITEMS = 500

/** Once a day. Returns the way to stop. */
export function startExpiry(table: TableAddress, gate: Gate, log: Log): () => Promise<void> {
  const stop = new AbortController()
  const { signal } = stop
  const running = (async () => {
    for (let ms = FIRST_AFTER; await sleep(ms, true, { signal }).catch(() => false); ms = DAY) {
      await deleteExpired(table, gate, Date.now(), signal).catch((error) => {
        log.warn('Expired records are kept for another day.', { error: messageOf(error) })
      })
    }
  })()
  return () => {
    stop.abort()
    return running
  }
}

/** It reads the whole table. An item that is written meanwhile stays. */
export async function deleteExpired(
  { client, name }: TableAddress,
  gate: Gate,
  now: number,
  signal: AbortSignal,
): Promise<void> {
  const table = new Table(client, name, gate)
  const expired = {
    TableName: name,
    FilterExpression: '#expires < :now',
    ExpressionAttributeNames: { '#expires': tableShape.timeToLive },
    ExpressionAttributeValues: { ':now': encodeNumber(Math.floor(now / SECOND)) },
  }
  for await (const { Items = [] } of paginateScan({ client, pageSize: PAGE_ITEMS }, expired)) {
    for (const { revision, ...key } of Items.map(decodeItem)) {
      if (signal.aborted) return
      const deletion = table.write([{ action: 'delete', key, expect: { revision } }])
      await deletion.catch(ignoring('TransactionCanceledException'))
    }
    if (signal.aborted) return
  }
}

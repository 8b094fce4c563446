import type { Log } from '../shared/model/log.ts'
import { Gate } from '../shared/store/gate.ts'
import { migrateTable } from '../shared/store/migrations.ts'
import type { DataDirectory } from './data-directory.ts'
import { TABLE_NAME, type TableEngine } from './engines/dynamodb.ts'
import { startExpiry } from './expiry.ts'
import type { Teardown } from './teardown.ts'

/** Brings the table to this Berth's format, has its expired items deleted, and tells `berth backup` where to find it. */
export async function openTable(
  { client, endpoint }: TableEngine,
  directory: DataDirectory,
  log: Log,
  teardown: Teardown,
): Promise<Gate> {
  const table = { client, name: TABLE_NAME }
  await migrateTable(table)
  await directory.write('table-port', new URL(endpoint).port)
  teardown.add(() => directory.remove('table-port'))
  const gate = new Gate(table)
  teardown.add(startExpiry(table, gate, log))
  return gate
}

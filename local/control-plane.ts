import { runStep } from '../functions/workers/steps.ts'
import type { ApiServices } from '../shared/actions/services.ts'
import { lazyBlobs } from '../shared/cloud/blobs.ts'
import { Hints } from '../shared/cloud/hints.ts'
import { Queues } from '../shared/cloud/queues.ts'
import { IdentityProviders } from '../shared/identity/providers.ts'
import type { Gate } from '../shared/store/gate.ts'
import { Store } from '../shared/store/store.ts'
import { BlobDoor } from './blobs/door.ts'
import { BlobFiles } from './blobs/files.ts'
import { SignedUrls } from './blobs/signed-urls.ts'
import { startTableEngine, TABLE_NAME, type TableEngine } from './engines/dynamodb.ts'
import { type QueueEngine, startQueueEngine } from './engines/sqs.ts'
import { LocalWorkflows } from './engines/workflows.ts'
import { QueueDoor } from './queue-door.ts'
import { LocalRelay, RELAY_PATH } from './relay.ts'
import type { Teardown } from './teardown.ts'

export type ControlPlaneOptions = Pick<ApiServices, 'secrets' | 'log' | 'now'> & {
  tableFile: string
  blobDirectory: string
  /** Runs before anything else uses the table. */
  openTable?(engine: TableEngine): Promise<Gate>
}

export interface ControlPlane {
  services: ApiServices
  queueDoor: QueueDoor
  blobDoor: BlobDoor
  relay: LocalRelay
  table: TableEngine
  queues: QueueEngine
}

/** Starts the embedded engines, and wires the core to them. */
export async function startControlPlane(
  { tableFile, blobDirectory, openTable, secrets, log, now }: ControlPlaneOptions,
  teardown: Teardown,
): Promise<ControlPlane> {
  const table = await startTableEngine(tableFile, { isOnlyWriter: true })
  teardown.add(table.stop)
  const gate = await openTable?.(table)
  const queues = await startQueueEngine()
  teardown.add(queues.stop)
  const workflows = new LocalWorkflows((payload) => runStep(services, payload), log)
  teardown.add(() => workflows.stop())

  const queueDoor = new QueueDoor(queues, now)
  const blobDoor = new BlobDoor(
    await BlobFiles.open(blobDirectory),
    new SignedUrls(await secrets.get('master-key'), now),
  )
  const services: ApiServices = {
    store: new Store(table.client, TABLE_NAME, gate),
    blobs: gate
      ? lazyBlobs(
          async () => blobDoor,
          () => gate.admitBlobDeletion(),
        )
      : blobDoor,
    queues: new Queues(queues.client, { prefix: 'berth-', deadLetterArn: queues.deadLetterArn }),
    queueAccess: queueDoor,
    identityProviders: new IdentityProviders(),
    relayUrl: RELAY_PATH,
    workflows,
    secrets,
    hints: new Hints(),
    log,
    now,
  }
  const relay = new LocalRelay(services)
  teardown.add(() => relay.stop())
  return { services, queueDoor, blobDoor, relay, table, queues }
}

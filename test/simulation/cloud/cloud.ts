// The real API, steps and sweeper, wired to services that fail.
import { createApi } from '../../../functions/api/app.ts'
import { Traffic } from '../../../functions/api/http/traffic.ts'
import { runStep } from '../../../functions/workers/steps.ts'
import { runSweeper, SWEEP_INTERVAL } from '../../../functions/workers/sweeper.ts'
import type { ApiServices } from '../../../shared/actions/services.ts'
import { Hints } from '../../../shared/cloud/hints.ts'
import { Queues } from '../../../shared/cloud/queues.ts'
import { IdentityProviders } from '../../../shared/identity/providers.ts'
import { MINUTE, SECOND } from '../../../shared/model/time.ts'
import { agentPaths } from '../../../shared/protocol/agent.ts'
import { Store } from '../../../shared/store/store.ts'
import { log } from '../world/journal.ts'
import { currentParty } from '../world/time.ts'
import { MemoryBlobs } from './blobs.ts'
import { invoke } from './lambda.ts'
import { QueueService } from './queues.ts'
import { MemoryTable } from './table.ts'
import { TableClient } from './table-client.ts'
import { FaultyWorkflows } from './workflows.ts'

export const API_ORIGIN = 'http://berth.invalid'
export const OPERATOR_TOKEN = 'the-operator-token'

export const table = new MemoryTable()
export const tableClient = new TableClient(table)
export const queueService = new QueueService()
export const blobs = new MemoryBlobs()
export const workflows = new FaultyWorkflows((payload) =>
  runStep(services, payload).catch((error) => {
    log.error('A step failed.', { error: error.stack })
    throw error
  }),
)

const credentials = { region: 'us-east-1', accessKeyId: 'none', secretAccessKey: 'none' }

export const services: ApiServices = {
  store: new Store(tableClient, 'berth'),
  queues: new Queues(queueService, { prefix: 'berth-', deadLetterArn: 'dead-letters' }),
  queueAccess: {
    grant: async (_computer, queueUrl) => ({
      ...{ ...credentials, sessionToken: 'none', queueUrl },
      ...{ endpoint: 'http://127.0.0.1:1', expiresInSeconds: 3600 },
    }),
  },
  blobs,
  workflows,
  identityProviders: new IdentityProviders(),
  relayUrl: '/relay',
  secrets: { get: async (name) => (name === 'operator-token' ? OPERATOR_TOKEN : name) },
  // Between Lambdas no hint comes.
  hints: Object.assign(new Hints(), { notify() {} }),
  log,
  now: () => Date.now(),
}

const api = createApi(services)

// Each Lambda has its own lanes and rates, which a kill takes with it. All else of the API is shared.
const idleTraffic: Traffic[] = []
for (const method of ['authenticate', 'run']) {
  const real = Traffic.prototype[method]
  Traffic.prototype[method] = (...args) => real.apply(currentParty().traffic, args)
}

export function serveApi({ method, url, headers, body, from }) {
  return invoke(`${method} ${url.pathname}`, 'API killed', 29 * SECOND, async () => {
    if (url.pathname === agentPaths.report) currentParty().reporter = from
    const traffic = idleTraffic.pop() ?? new Traffic(services)
    Object.assign(currentParty(), { traffic })
    const response = await api.fetch(new Request(url, { method, headers, body }))
    idleTraffic.push(traffic)
    const bytes = response.body ? Buffer.from(await response.arrayBuffer()) : undefined
    return { status: response.status, location: response.headers.get('location'), body: bytes }
  }).catch(() => ({ status: 502 }))
}

/** Returns the way to stop. */
export function startSweeping(): () => void {
  const sweep = () =>
    runSweeper(services).catch(({ stack }) => log.error('A sweep failed.', { stack }))
  const timer = setInterval(
    () => invoke('sweeper', 'sweeper killed', MINUTE, sweep).catch(() => {}),
    SWEEP_INTERVAL,
  )
  return () => clearInterval(timer)
}

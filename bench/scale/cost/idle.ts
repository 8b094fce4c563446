// The bills of a month in which nothing changes. The agent's own client makes each of its routine
// calls, and the agent's own intervals say how often.
import { HttpClient } from '../../../agent/host/http.ts'
import { Admission } from '../../../agent/link/admission.ts'
import { Api } from '../../../agent/link/api.ts'
import { networkChannel } from '../../../agent/link/channel.ts'
import { RESYNC_INTERVAL_MS } from '../../../agent/link/link.ts'
import { POLL_SECONDS, RENEWAL_MARGIN_SECONDS } from '../../../agent/link/queue.ts'
import { HOUR_MS, Period, startOfHour } from '../../../agent/usage/period.ts'
import { runSweeper, SWEEP_INTERVAL } from '../../../functions/workers/sweeper.ts'
import { QUEUE_CREDENTIAL_SECONDS } from '../../../shared/cloud/queue-access.ts'
import { SECOND } from '../../../shared/model/time.ts'
import { HEARTBEAT_INTERVAL_MS } from '../../../shared/protocol/agent.ts'
import { complaints } from '../plane.ts'
import { type Bill, HOURS_A_MONTH, total } from './prices.ts'
import { HEARTBEAT, type Rig } from './rig.ts'

/** A computer's requests are added to its rate once in so many. */
const BEATS = 100
const never = new AbortController().signal

export interface IdleBills {
  polls: Bill
  heartbeats: Bill
  credentials: Bill
  /** Of the whole stack. It has nothing to do for a computer that is heard from. */
  sweeper: Bill
}

export interface InstanceBills {
  resyncs: Bill
  usage: Bill
}

/** What does not depend on the computer's instances. Call it before any other computer is added. */
export async function billIdle(rig: Rig): Promise<IdleBills> {
  const { till, services } = rig
  return withAgentApi(rig, 0, async (api) => {
    const renewal = (QUEUE_CREDENTIAL_SECONDS - RENEWAL_MARGIN_SECONDS) * SECOND
    const credentials = monthly([await billOf(rig, api.queueCredentials(never))], renewal)
    const [beats, sweeps]: [Bill[], Bill[]] = [[], []]
    while (beats.length < BEATS) {
      rig.advance(HEARTBEAT_INTERVAL_MS)
      sweeps.push(
        await billOf(
          rig,
          till.invoke('sweeper', 'sweep', () => runSweeper(services)),
        ),
      )
      beats.push(await billOf(rig, api.heartbeat(HEARTBEAT, never)))
    }
    return {
      polls: monthly([{ queueRequests: 1 }], POLL_SECONDS * SECOND),
      heartbeats: monthly(beats, HEARTBEAT_INTERVAL_MS),
      credentials,
      sweeper: monthly(sweeps, SWEEP_INTERVAL),
    }
  })
}

export function billInstances(rig: Rig, instances: number): Promise<InstanceBills> {
  return withAgentApi(rig, instances, async (api, ids) => {
    const period = new Period(startOfHour(rig.services.now()) - HOUR_MS)
    for (const id of ids)
      period.add({ id, cpuSeconds: 1.234, memoryByteHours: 2 ** 28, diskByteHours: 2 ** 32 })
    const report = period.reportUntil(period.end)
    const resync = await billOf(rig, api.desiredState(never))
    const usage = await billOf(rig, report && api.usage(JSON.stringify(report), never))
    return { resyncs: monthly([resync], RESYNC_INTERVAL_MS), usage: monthly([usage], HOUR_MS) }
  })
}

/** For a new computer that has connected. */
async function withAgentApi<T>(
  rig: Rig,
  instances: number,
  work: (api: Api, instances: string[]) => Promise<T>,
): Promise<T> {
  const { token, desired } = await rig.addComputer(instances)
  const http = new HttpClient()
  try {
    const api = new Api(rig.url, token, networkChannel(http), new Admission(complaints))
    await api.heartbeat(HEARTBEAT, never)
    api.admission.admit()
    await billOf(rig, api.queueCredentials(never))
    return await work(
      api,
      desired.map(({ id }) => id),
    )
  } finally {
    http.close()
  }
}

async function billOf({ till }: Rig, work: Promise<unknown> | undefined): Promise<Bill> {
  await work
  return total((await till.take()).map(({ bill }) => bill))
}

function monthly(samples: Partial<Bill>[], intervalMs: number): Bill {
  return total(samples, (HOURS_A_MONTH * HOUR_MS) / intervalMs / samples.length)
}

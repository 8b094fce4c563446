import {
  type VisitClaim,
  type VisitOutcome,
  type VisitTask,
  visitTask,
} from '../../shared/protocol/visits.ts'
import { expectCgroupMove } from '../confinement/cgroup-moves.ts'
import { Fault } from '../drivers/entrance.ts'
import type { AnyOrder } from '../link/api.ts'
import type { Errand, VisitParts } from './errand.ts'
import { failureOf } from './faults.ts'
import type { Meeting } from './meeting.ts'
import { placeOf } from './place.ts'

interface Claimed {
  claim: VisitClaim
  order: AnyOrder
  /** It is only ever aborted with a `Fault`. */
  work: AbortController
}

/** Carries out an order. A client that waits on the stream hears of a failure there too. */
export async function perform(claimed: Claimed, parts: VisitParts): Promise<VisitOutcome> {
  const { claim, order, work } = claimed
  const { instance, relayUrl } = order
  const { signal } = work
  let meeting: Meeting | undefined
  let leave: (() => void) | undefined
  // What only a visit needs is loaded by the first one.
  const meet = async (): Promise<Meeting | undefined> =>
    relayUrl ? (await import('./meeting.ts')).openMeeting(relayUrl, work, parts) : undefined
  try {
    const desired = await parts.reconciler.desiredInstance(instance)
    leave = parts.seats.take({ instance, tenant: desired?.tenant, abort: (why) => work.abort(why) })
    const task = visitTask.safeParse(order.task).data
    if (task?.type === 'exec') expectCgroupMove(25)
    meeting = await meet()
    if (!task) throw new Fault('failed', "The computer's agent cannot do this yet. Upgrade it.")
    await meeting?.awaitStart()
    const place = placeOf(parts.homes.get(instance), desired !== undefined)
    signal.throwIfAborted()
    return await carryOut(task, { ...parts, ...place, claim, order, signal }, meeting)
  } catch (error) {
    const failure = failureOf(signal.aborted ? signal.reason : error, parts.log)
    if (leave) await meeting?.fail(failure.fault)
    else await parts.seats.turnAway(async () => (await meet())?.fail(failure.fault))
    return failure
  } finally {
    // Lets go of whatever is still held: a stream, a console, a process.
    work.abort(new Fault('failed', 'The visit has ended.'))
    leave?.()
  }
}

async function carryOut(task: VisitTask, errand: Errand, meeting?: Meeting): Promise<VisitOutcome> {
  if (task.type === 'read' || task.type === 'write' || task.type === 'delete') {
    return (await import('./files.ts')).handleFile(task, errand)
  }
  if (task.type === 'exec' && (task.streams === 'recorded' || task.streams === 'none')) {
    return (await import('./exec.ts')).execUnattended(task, errand)
  }
  if (!meeting) throw new Fault('failed', 'The control plane named no relay.')
  if (task.type === 'exec') return (await import('./exec.ts')).execLive(task, errand, meeting)
  if (task.type === 'sftp') return (await import('./sftp.ts')).hostSftp(errand, meeting)
  return (await import('./console.ts')).hostConsole(task.size, errand, meeting)
}

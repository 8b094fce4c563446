// One instance's way through an evacuation or a restoration: stop, move, start. Each step is an
// operation of the instance's, whose end calls for the next.

import { expandedOf, isTrue } from '../../model/container.ts'
import { progressOf } from '../../model/convergence.ts'
import { EVACUATION_SETTING, type Evacuation, type EvacuationTask } from '../../model/evacuation.ts'
import { type Instance, instanceSubject, type Place } from '../../model/instance.ts'
import { wantsFailover } from '../../model/lease.ts'
import type { Operation } from '../../model/operation.ts'
import { Refusal } from '../../model/refusal.ts'
import { nextGeneration } from '../../model/revision.ts'
import { specOf } from '../../protocol/container-config.ts'
import { type Change, recordLifecycle } from '../change.ts'
import { managed } from '../containers/find.ts'
import { beginMove } from '../containers/moves.ts'
import { saveRevision } from '../instances/launch.ts'
import { applyRevision } from '../instances/revise.ts'
import { noteBulkFailure, openOperationOf, settleBulkLater } from '../operations/operations.ts'
import { findPlace } from '../placement/candidates.ts'
import { replaceInstance } from './replace.ts'

type Evacuee = Instance & { place: Place; evacuation: Evacuation & { task: EvacuationTask } }

/** Gives the operation that is to be waited for, if there is one. */
type Step = (change: Change, instance: Evacuee) => Promise<Operation | undefined>

const AWAITED = { isAwaited: true } as const

const STEPS: Record<'stop' | 'move' | 'start', [Step, EvacuationTask['next']]> = {
  stop: [(change, instance) => setHold(change, instance, true), 'move'],
  move: [move, 'start'],
  start: [start, 'end'],
}

/** Gives the instance its share of the owner's operation. */
export async function joinEvacuation(
  change: Change,
  instance: Instance,
  owner: string,
  id: string,
): Promise<void> {
  const operation = await openOperationOf(change, { account: owner, operation: id })
  const { place, evacuation, spare } = instance
  if (!operation || evacuation?.task?.operation === id) return
  const computer = operation.subject.id
  const goal = operation.type === 'computer.evacuate' ? 'leave' : 'return'
  const isHere = place?.computer === computer
  const mayArrive = spare?.place.computer === computer && spare.role !== 'discarded'
  if (goal === 'leave' ? !isHere && !mayArrive : evacuation?.computer !== computer) return
  // It gives up its share of another computer's operation.
  if (evacuation?.task) settleBulkLater(change, evacuation.owner, evacuation.task.operation)
  const next = goal === 'return' && isHere ? 'start' : 'stop'
  const task = { operation: id, goal, mode: operation.bulk?.mode, next } as const
  const joined = { ...instance, evacuation: { isHeld: evacuation?.isHeld, owner, computer, task } }
  change.tenant(instance.account).instances.save(joined)
  await advanceEvacuee(change, joined)
}

/** Safe to repeat, at any time. */
export async function advanceEvacuee(change: Change, instance: Instance): Promise<void> {
  const { account, id, place, evacuation, desired } = instance
  if (!evacuation?.task) return
  const { task } = evacuation
  const { operations, instances } = change.tenant(account)
  const open = await openOperationOf(change, instance)
  if (open) return open.isAwaited ? undefined : operations.save({ ...open, ...AWAITED })

  const error = (await operations.get(task.part))?.error
  if (error !== undefined) await noteFailure(change, instance, error)
  const next = error !== undefined && task.next === 'move' ? 'start' : task.next
  if (next === 'end' || !place || desired.state === 'destroyed')
    return finish(change, instance, { ...evacuation, task })

  const [step, following] = STEPS[next]
  const part = await step(change, { ...instance, place, evacuation: { ...evacuation, task } })
  const stepped = await instances.get(id)
  if (!stepped?.evacuation) return
  const further = { ...stepped.evacuation, task: { ...task, next: following, part: part?.id } }
  instances.save({ ...stepped, evacuation: further })
  if (!part) await advanceEvacuee(change, { ...stepped, evacuation: further })
}

/** What its tenant has requested is kept, and counts again once it is let go. */
async function setHold(
  change: Change,
  before: Evacuee,
  isHeld: true | undefined,
): Promise<Operation | undefined> {
  const marked = { ...before, evacuation: { ...before.evacuation, isHeld } }
  const revised = await applyRevision(change, marked, {})
  // The hold overrides this setting, so its computer must hear of it even if it is stopped already.
  const autostarts =
    before.container && isTrue(expandedOf(before.container).config['boot.autostart'])
  const mustTell =
    autostarts && isHeld !== before.evacuation.isHeld && revised.desired === before.desired
  const after = mustTell ? nextGeneration(revised) : revised
  if (after.desired !== before.desired)
    return saveRevision(change, before, after, undefined, AWAITED)
  return void change.tenant(before.account).instances.save(after)
}

async function start(change: Change, instance: Evacuee): Promise<Operation | undefined> {
  const { place, evacuation } = instance
  const staysBehind = evacuation.task.goal === 'leave' && place.computer === evacuation.computer
  return staysBehind ? undefined : setHold(change, instance, undefined)
}

async function move(change: Change, instance: Evacuee): Promise<Operation | undefined> {
  const { account, place, evacuation } = instance
  const isLeaving = evacuation.task.goal === 'leave'
  if (isLeaving !== (place.computer === evacuation.computer)) return undefined
  try {
    if (isLeaving) return await leave(change, instance)
    return await beginMove(change, managed(instance), evacuation.computer, AWAITED)
  } catch (error) {
    if (!(error instanceof Refusal) || error.kind === 'busy') throw error
    if (!isLeaving) return void (await noteFailure(change, instance, error.detail))
    const log = `It stays stopped on ${place.member}, with its data. ${error.detail}`
    recordLifecycle(change, account, { subject: instanceSubject(instance), action: 'held', log })
    return undefined
  }
}

/** Refuses, before it saves anything, if the instance is to stay. */
async function leave(change: Change, instance: Evacuee): Promise<Operation> {
  const { container, evacuation, requested, desired } = instance
  const own = container && expandedOf(container).config[EVACUATION_SETTING]
  const mode = evacuation.task.mode ?? own ?? 'auto'
  const refuse = (why: string): Refusal => new Refusal('conflict', why)
  if (mode === 'stop') throw refuse('The mode is stop.')
  if (container) {
    const { disks, proxies, nics } = specOf({ ...instance, container })
    const usesHost = disks.length + proxies.length > 0 || nics.some(({ bridge }) => bridge)
    if (mode === 'auto' && usesHost) throw refuse('It has a device of that computer.')
    return beginMove(change, managed(instance), undefined, AWAITED)
  }
  if (!wantsFailover(instance) || requested !== 'started') throw refuse('Its data cannot be moved.')
  if (desired.state !== 'stopped' || progressOf(instance) !== 'reached')
    throw refuse('It is not known to have stopped.')
  const finding = await findPlace(change, instance, 'all', undefined, 'planned')
  if ('reason' in finding) throw refuse(finding.reason)
  return replaceInstance(change, instance, finding.chosen, AWAITED)
}

/** One that was made anew does not go back, which would lose its data again. */
function finish(
  change: Change,
  instance: Instance,
  { task, ...left }: Evacuee['evacuation'],
): void {
  const { account, place, container } = instance
  const isHome = place?.computer === left.computer
  const awaitsRestore = isHome ? task.goal === 'leave' : container !== undefined
  change
    .tenant(account)
    .instances.save({ ...instance, evacuation: awaitsRestore ? left : undefined })
  settleBulkLater(change, left.owner, task.operation)
}

/** The computer's owner is not shown another account's names and errors. */
async function noteFailure(change: Change, instance: Instance, error: string): Promise<void> {
  const { account, id, name, evacuation } = instance
  if (!evacuation?.task) return
  const { owner, task } = evacuation
  const cause = account === owner ? `${name}: ${error}` : `${id}: It could not follow.`
  await noteBulkFailure(change, owner, task.operation, cause)
}

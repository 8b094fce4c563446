import { setMaxListeners } from 'node:events'
import { join } from 'node:path'
import { z } from 'zod'
import { backoffMs } from '../../../shared/model/backoff.ts'
import { messageOf } from '../../../shared/model/log.ts'
import { jitter, pause } from '../../async/signals.ts'
import { Sleeper } from '../../async/sleeper.ts'
import { readJson, writeJson } from '../../host/files.ts'
import type { WorkloadSpec, WorkloadStatus } from '../driver.ts'
import { type Deployment, fingerprintOf } from './deployment.ts'
import type { Partition } from './partition.ts'
import { programsIn } from './programs.ts'
import { type Roster, Supervision, type SupervisionParts } from './supervision.ts'
import type { BuildoutTiming } from './timing.ts'

const lastBang = z.object({ at: z.number() })

/** One wish for the instance, and how far it has come. */
interface Order {
  spec: WorkloadSpec
  superseded: AbortController
  isDeployed: boolean
  /** That of buildout, and then that of the promises. */
  verdict: WorkloadStatus
}

export interface UpkeepParts {
  partition: Partition
  deployment: Deployment
  supervision: Omit<SupervisionParts, 'onChange' | 'onExit'>
  timing: BuildoutTiming
}

/** Keeps a started partition as it is wanted: deployed, supervised, and true to its promises. */
export class Upkeep {
  private readonly life = new AbortController()
  private readonly programs: Supervision
  private readonly untilUp = new Sleeper()
  private order: Order | undefined
  private working: Promise<void> = Promise.resolve()
  private banging: Promise<void> = Promise.resolve()

  constructor(
    private readonly parts: UpkeepParts,
    readonly roster: Roster,
  ) {
    setMaxListeners(0, this.life.signal)
    const onChange = (): void => {
      this.untilUp.wake()
      parts.supervision.instance.onStatus()
    }
    const onExit = this.noteExit.bind(this)
    this.programs = new Supervision({ ...parts.supervision, onChange, onExit }, roster)
  }

  /** A buildout that runs is left to finish: its own requests often bring the next wish. */
  want(spec: WorkloadSpec): void {
    const last = this.order
    if (last && fingerprintOf(last.spec, 'started') === fingerprintOf(spec, 'started')) return
    last?.superseded.abort()
    const superseded = new AbortController()
    const order: Order = { spec, superseded, isDeployed: false, verdict: { state: 'starting' } }
    this.order = order
    this.working = this.working.then(async () => {
      await this.deploy(order)
      await this.watchPromises(order)
    })
  }

  status(): WorkloadStatus {
    const { order, programs } = this
    if (!order?.isDeployed) return order?.verdict ?? { state: 'starting' }
    const error = programs.failure()
    if (error) return { state: 'error', error }
    const isDown = order.verdict.state === 'started' && !programs.areUp()
    return isDown ? { state: 'starting' } : order.verdict
  }

  /** Ends buildout and the promises, and leaves the programs running. */
  async close(): Promise<void> {
    this.life.abort()
    this.order?.superseded.abort()
    await this.working
    await this.programs.close()
    await this.banging
  }

  private async deploy(order: Order): Promise<void> {
    const { partition, deployment, supervision, timing } = this.parts
    const { signal } = order.superseded
    const life = this.life.signal
    const follow = async (afresh: boolean): Promise<void> =>
      this.programs.follow(await programsIn(supervision.instance.paths.data), afresh, life)
    for (let failures = 1; !signal.aborted; failures++) {
      try {
        const hasRun = await deployment.ensure(partition, order.spec, 'started', life, () =>
          follow(true),
        )
        if (!hasRun) await follow(false)
        order.isDeployed = true
        return this.judge(order, { state: 'starting' })
      } catch (error) {
        this.judge(order, { state: 'error', error: messageOf(error) })
        await pause(jitter(backoffMs(timing.retry, failures)), signal)
      }
    }
  }

  private async watchPromises(order: Order): Promise<void> {
    const { partition, timing } = this.parts
    const { signal } = order.superseded
    let mode: 'test' | 'anomaly' = 'test'
    let failing: { since: number; times: number } | undefined
    while (!signal.aborted) {
      if (!this.programs.areUp()) {
        await this.untilUp.sleep(timing.recheck.longestMs, signal)
        continue
      }
      try {
        await partition.checkPromises(mode, signal)
        mode = 'anomaly'
        failing = undefined
        this.judge(order, { state: 'started' })
      } catch (error) {
        failing ??= { since: performance.now(), times: 0 }
        failing.times++
        // Once, since each new text would be a report.
        if (performance.now() - failing.since >= timing.graceMs && order.verdict.state !== 'error')
          this.judge(order, { state: 'error', error: messageOf(error) })
      }
      await pause(jitter(backoffMs(timing.recheck, failing?.times ?? Infinity)), signal)
    }
  }

  private judge(order: Order, verdict: WorkloadStatus): void {
    if (order.superseded.signal.aborted) return
    order.verdict = verdict
    this.parts.supervision.instance.onStatus()
  }

  /** Running buildout again may mend what worked, but not what never did. */
  private noteExit(name: string): void {
    if (this.order?.verdict.state !== 'started' || this.programs.failure()) return
    const { id, log } = this.parts.supervision.instance
    this.banging = this.banging
      .then(() => this.bangUnlessJustDone(`The service ${name} has ended`))
      .catch((error) => {
        if (!this.life.signal.aborted) log.warn('A bang failed', { id, error: messageOf(error) })
      })
  }

  private async bangUnlessJustDone(message: string): Promise<void> {
    const { partition, supervision, timing } = this.parts
    const file = join(supervision.instance.paths.dir, 'bang.json')
    const last = await readJson(file, lastBang)
    if (last && Math.abs(Date.now() - last.at) < timing.bangSpacingMs) return
    await partition.bang(message, this.life.signal)
    await writeJson(file, { at: Date.now() })
  }
}

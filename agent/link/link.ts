import { z } from 'zod'
import { backoffMs } from '../../shared/model/backoff.ts'
import { type Log, messageOf } from '../../shared/model/log.ts'
import { desiredItem } from '../../shared/protocol/agent.ts'
import { cancellation } from '../../shared/protocol/commands.ts'
import { visitCall } from '../../shared/protocol/visits.ts'
import { jitter, pause } from '../async/signals.ts'
import { Sleeper } from '../async/sleeper.ts'
import { Tasks } from '../async/tasks.ts'
import { anyCommand, type Commands } from '../commands/commands.ts'
import type { AgentDirectory } from '../directory.ts'
import type { Packages } from '../packages/packages.ts'
import type { Homes } from '../reconcile/homes.ts'
import type { Reconciler } from '../reconcile/reconciler.ts'
import type { Visits } from '../visits/visits.ts'
import { Pulse, type PulseParts } from './pulse.ts'
import { type AnyQuestion, answerTo, anyQuestion } from './questions.ts'
import { type Message, Queue } from './queue.ts'
import { refusalOf } from './refusals.ts'

const RECONNECT = { firstMs: 50, longestMs: 3000 }
/** While the API answers, each try costs it a reading of the whole state. */
const RECONNECT_TO_QUEUE = { firstMs: 50, longestMs: 60_000 }
/** A refused token is seldom taken again, but the refusal may have been a fault. */
const RECONNECT_IF_REFUSED = { firstMs: 1000, longestMs: 15 * 60_000 }
export const RESYNC_INTERVAL_MS = 15 * 60_000
/** The least time between two readings that messages or failures ask for. */
const RESYNC_GAP_MS = 30_000
/** A queue that keeps answering at once with nothing is not asked more often than this. */
const HASTY_POLL_MS = 100
const HASTY_POLLS_ALLOWED = 5

const anyMessage = z.discriminatedUnion('kind', [
  desiredItem,
  anyCommand,
  cancellation,
  anyQuestion,
  visitCall,
])

export interface LinkParts extends PulseParts {
  directory: AgentDirectory
  reconciler: Reconciler
  homes: Homes
  packages: Packages
  commands: Commands
  visits: Visits
  log: Log
}

/** Keeps in touch with the control plane, and hands all that it hears to the reconciler. */
export class Link {
  private readonly queue: Queue
  private readonly pulse: Pulse
  private readonly tasks = new Tasks((error) => this.warn('A call to the queue failed', error))
  private readonly resyncTimer = new Sleeper()
  private resyncWanted = false
  private failures = 0
  private apiAnswers = false
  private lastFailure: string | undefined

  constructor(
    private readonly parts: LinkParts,
    private readonly signal: AbortSignal,
  ) {
    this.queue = new Queue(parts.api, signal)
    this.pulse = new Pulse(parts, () => this.askForResync(), signal)
  }

  /** Resolves with the computer's id after the first contact, and goes on until the signal aborts. */
  async start(): Promise<string> {
    for (;;) {
      try {
        const computerId = await this.connect()
        this.tasks.add(this.keepPolling())
        this.tasks.add(this.keepBeating())
        this.tasks.add(this.keepResyncing())
        return computerId
      } catch (error) {
        this.signal.throwIfAborted()
        const refusal = refusalOf(error, this.parts.api.url)
        if (refusal) throw new Error(refusal, { cause: error })
        await this.backOff(error)
      }
    }
  }

  finished(): Promise<void> {
    return this.tasks.finished()
  }

  /**
   * The queue exists before the state is read, so that no change can fall between the two. The
   * state is read even without it, so that a fault of the queue's costs only time.
   */
  private async connect(): Promise<string> {
    const { api, directory } = this.parts
    const { computerId } = await this.pulse.beat().catch((error) => {
      this.noteApi(false)
      throw error
    })
    this.noteApi(true)
    await directory.claim(computerId)
    api.admission.admit()
    await this.queue.renew().finally(() => this.resync())
    return computerId
  }

  private isRefused(): boolean {
    return this.parts.api.admission.state === 'refused'
  }

  private noteApi(answers: boolean): void {
    if (answers !== this.apiAnswers) this.failures = 0
    this.apiAnswers = answers
  }

  private async keepPolling(): Promise<void> {
    let connected = true
    let hastyPolls = 0
    while (!this.signal.aborted) {
      try {
        if (!connected || this.isRefused()) {
          await this.connect()
          this.parts.log.info('Connected to the control plane again')
          connected = true
        }
        const askedAt = performance.now()
        const messages = await this.queue.receive()
        const hasty = messages.length === 0 && performance.now() - askedAt < HASTY_POLL_MS
        hastyPolls = hasty ? hastyPolls + 1 : 0
        this.failures = 0
        this.lastFailure = undefined
        await Promise.all(messages.map((message) => this.take(message)))
        if (hastyPolls > HASTY_POLLS_ALLOWED) await pause(HASTY_POLL_MS, this.signal)
      } catch (error) {
        connected = false
        await this.backOff(error)
      }
    }
  }

  private async take(message: Message): Promise<void> {
    try {
      if (await this.handOver(message)) return
      this.parts.log.warn('A message could not be understood', { messageId: message.MessageId })
      this.tasks.add(this.queue.reject(message))
      this.askForResync()
    } catch (error) {
      this.warn('A message could not be journalled, and stays in the queue', error)
    }
  }

  /** False if the message is of no kind that this agent knows. */
  private async handOver(message: Message): Promise<boolean> {
    const { commands, reconciler, visits } = this.parts
    const dismiss = (): Promise<void> =>
      this.queue.delete(message).catch((error) => this.warn('A call to the queue failed', error))
    const known = anyMessage.safeParse(bodyOf(message)).data
    if (!known) return false
    switch (known.kind) {
      case 'command':
        await commands.accept(known, dismiss)
        return true
      case 'question':
        this.tasks.add(this.answer(known))
        break
      case 'visit':
        visits.accept(known.id)
        break
      case 'cancellation':
        visits.cancel(known.id)
        await commands.cancel(known.id)
        break
      default:
        if (!(await reconciler.accept(known))) this.askForResync()
    }
    this.tasks.add(dismiss())
    return true
  }

  /** Tried once: whoever asked does not wait for long, and can ask again. */
  private async answer(asked: AnyQuestion): Promise<void> {
    await this.parts.api
      .answer(await answerTo(asked, this.parts, this.signal), this.signal)
      .catch((error) => this.warn('A question could not be answered', error))
  }

  private async keepBeating(): Promise<void> {
    while (!this.signal.aborted) {
      await this.pulse.due()
      if (this.isRefused() || this.signal.aborted) continue
      this.parts.capabilities.refresh()
      await this.pulse.beat().catch((error) => this.warn('A heartbeat failed', error))
    }
  }

  private async keepResyncing(): Promise<void> {
    while (!this.signal.aborted) {
      if (!this.resyncWanted) await this.resyncTimer.sleep(jitter(RESYNC_INTERVAL_MS), this.signal)
      this.resyncWanted = false
      // Connecting again reads the state.
      if (this.isRefused()) continue
      await this.resync().catch((error) => {
        this.warn('The desired state could not be read', error)
        this.resyncWanted = true
      })
      await pause(RESYNC_GAP_MS, this.signal)
    }
  }

  private askForResync(): void {
    this.resyncWanted = true
    this.resyncTimer.wake()
  }

  private resync(): Promise<void> {
    return this.parts.reconciler.resync(() => this.parts.api.desiredState(this.signal))
  }

  private async backOff(error: unknown): Promise<void> {
    if (this.isRefused()) {
      return pause(jitter(backoffMs(RECONNECT_IF_REFUSED, ++this.failures)), this.signal)
    }
    // A long outage is one line in the log, not one for each attempt.
    if (messageOf(error) !== this.lastFailure) {
      this.warn('The control plane cannot be reached; trying again', error)
    }
    this.lastFailure = messageOf(error)
    const backoff = this.apiAnswers ? RECONNECT_TO_QUEUE : RECONNECT
    await pause(jitter(backoffMs(backoff, ++this.failures)), this.signal)
  }

  private warn(message: string, error: unknown): void {
    if (!this.signal.aborted) this.parts.log.warn(message, { error: messageOf(error) })
  }
}

function bodyOf({ Body }: Message): unknown {
  try {
    return JSON.parse(Body)
  } catch {
    return undefined
  }
}

// The queue engine wakes fifty times a second for each long poll, which for a thousand idle agents is
// a tenth of a core. So a poll of a queue that is known to be empty waits here instead.
import { Hints } from '../../shared/cloud/hints.ts'
import { SECOND } from '../../shared/model/time.ts'
import type { Connections, EngineAnswer } from './connections.ts'

/** SQS's longest, and longer than a message is hidden from others. */
const FULL_POLL_SECONDS = 20

interface Call {
  QueueUrl?: string
  WaitTimeSeconds?: unknown
}

export class QuietQueues implements Pick<Connections, 'call'> {
  /** Those in which a full poll has found nothing, and of which nothing else has been asked since. */
  private readonly quiet = new Set<string>()
  private readonly changes = new Hints()

  constructor(private readonly engine: Pick<Connections, 'call'>) {}

  async call(target: string, payload: Call): Promise<EngineAnswer> {
    const { QueueUrl: queue, WaitTimeSeconds: seconds } = payload
    if (queue === undefined) return this.engine.call(target, payload)
    if (target.endsWith('.ReceiveMessage') && seconds === FULL_POLL_SECONDS)
      return this.poll(queue, (WaitTimeSeconds) =>
        this.engine.call(target, { ...payload, WaitTimeSeconds }),
      )
    return this.engine.call(target, payload).finally(() => this.stir(queue))
  }

  /** Ends the polls that wait here. */
  stop(): void {
    for (const queue of this.quiet) this.stir(queue)
  }

  private stir(queue: string): void {
    this.quiet.delete(queue)
    this.changes.notify(queue)
  }

  /** The engine always has the last word, so a message that was overlooked is only late. */
  private async poll(queue: string, ask: (seconds: number) => Promise<EngineAnswer>) {
    const end = performance.now() + FULL_POLL_SECONDS * SECOND
    const changes = this.changes.subscribe(queue)
    try {
      if (this.quiet.has(queue)) await changes.pause(FULL_POLL_SECONDS * SECOND)
      const answer = await ask(Math.max(0, Math.round((end - performance.now()) / SECOND)))
      const isEmpty = answer.status === 200 && !answer.body.includes('"ReceiptHandle"')
      if (!isEmpty) this.stir(queue)
      else if (!changes.isHinted()) this.quiet.add(queue)
      return answer
    } finally {
      changes.end()
    }
  }
}

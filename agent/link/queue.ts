import { z } from 'zod'
import { withTimeout } from '../async/signals.ts'
import type { Api } from './api.ts'
import { Sqs } from './sqs.ts'

export const POLL_SECONDS = 20
const CALL_TIMEOUT_MS = (POLL_SECONDS + 10) * 1000
export const RENEWAL_MARGIN_SECONDS = 300
/** A message that comes back this often has no dead-letter queue to go to. */
const HOPELESS_RECEIVES = 20
const HOPELESS_PAUSE_SECONDS = 60

const message = z.object({
  MessageId: z.string(),
  ReceiptHandle: z.string(),
  Body: z.string(),
  Attributes: z.object({ ApproximateReceiveCount: z.string().optional() }).optional(),
})
export type Message = z.infer<typeof message>

const received = z.object({ Messages: z.array(message).nullish() })

interface Access {
  sqs: Sqs
  renewAt: number
}

/** The computer's SQS queue, with credentials that it renews as they age. */
export class Queue {
  private access: Access | undefined

  constructor(
    private readonly api: Api,
    private readonly signal: AbortSignal,
  ) {}

  /** Asking for credentials also makes the queue, if it is missing. */
  async renew(): Promise<Access> {
    const askedAt = Date.now()
    const credentials = await this.api.queueCredentials(this.signal)
    const { queueUrl, endpoint, expiresInSeconds } = credentials
    const url = endpoint === undefined ? new URL('/', queueUrl) : this.api.resolve(endpoint)
    const goodForSeconds = Math.max(expiresInSeconds / 2, expiresInSeconds - RENEWAL_MARGIN_SECONDS)
    const sqs = new Sqs(this.api.channel, url, credentials)
    this.access = { sqs, renewAt: askedAt + goodForSeconds * 1000 }
    return this.access
  }

  async receive(): Promise<Message[]> {
    const reply = await this.call('ReceiveMessage', {
      WaitTimeSeconds: POLL_SECONDS,
      MaxNumberOfMessages: 10,
      MessageSystemAttributeNames: ['ApproximateReceiveCount'],
    })
    const { data } = received.safeParse(reply)
    if (!data) throw new Error('The answer is not one that SQS gives')
    return data.Messages ?? []
  }

  async delete({ ReceiptHandle }: Message): Promise<void> {
    await this.call('DeleteMessage', { ReceiptHandle })
  }

  /** Gives the message back, so that it soon reaches the dead-letter queue and frees its group. */
  async reject({ ReceiptHandle, Attributes }: Message): Promise<void> {
    const hopeless = Number(Attributes?.ApproximateReceiveCount) >= HOPELESS_RECEIVES
    const VisibilityTimeout = hopeless ? HOPELESS_PAUSE_SECONDS : 0
    await this.call('ChangeMessageVisibility', { ReceiptHandle, VisibilityTimeout })
  }

  private async call(action: string, input: object): Promise<unknown> {
    const { sqs } =
      this.access && Date.now() < this.access.renewAt ? this.access : await this.renew()
    return withTimeout(CALL_TIMEOUT_MS, this.signal, (signal) => sqs.call(action, input, signal))
  }
}

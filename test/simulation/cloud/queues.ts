// FIFO queues behind the SDK's commands. They keep none of SQS's promises for long.
import { randomUUID } from 'node:crypto'
import { MINUTE, SECOND } from '../../../shared/model/time.ts'
import { injected, strikes } from '../world/faults.ts'
import { trace } from '../world/journal.ts'
import { between, spread } from '../world/random.ts'
import { now, remote, schedule } from '../world/time.ts'

const DEDUPLICATION = 5 * MINUTE

class Queue {
  private messages = []
  private readonly sentAt = new Map<string, number>()
  private wake = (): void => {}

  constructor(private readonly attributes) {}

  SendMessage({ MessageBody: Body, MessageGroupId: group, MessageDeduplicationId: id }) {
    if (now() - (this.sentAt.get(id) ?? -Infinity) < DEDUPLICATION) return {}
    this.sentAt.set(id, now())
    const add = () => this.add({ Body, group })
    if (strikes('message dropped')) trace(() => `dropped ${Body}`)
    else if (strikes('message delayed')) schedule(spread(SECOND, 20 * MINUTE), add)
    else {
      add()
      if (strikes('message repeated')) schedule(spread(1, 20 * MINUTE), add)
    }
    return {}
  }

  async ReceiveMessage({ WaitTimeSeconds, MaxNumberOfMessages }) {
    const until = now() + WaitTimeSeconds * SECOND
    for (;;) {
      const Messages = this.take(MaxNumberOfMessages)
      if (Messages.length > 0 || now() >= until) return { Messages }
      const hidden = this.messages.map(({ visibleAt }) => visibleAt).filter((at) => at > now())
      await new Promise<void>((resolve) => {
        this.wake = resolve
        schedule(Math.min(until, ...hidden) - now(), resolve)
      })
    }
  }

  DeleteMessage({ ReceiptHandle }) {
    this.messages = this.messages.filter(({ receipt }) => receipt !== ReceiptHandle)
    this.wake()
    return {}
  }

  ChangeMessageVisibility({ ReceiptHandle, VisibilityTimeout }) {
    const message = this.messages.find(({ receipt }) => receipt === ReceiptHandle)
    if (message) message.visibleAt = now() + VisibilityTimeout * SECOND
    this.wake()
    return {}
  }

  private add(message): void {
    const overtaken = this.messages.findIndex(({ group }) => group === message.group)
    const place = overtaken >= 0 && strikes('message reordered') ? overtaken : Infinity
    this.messages.splice(place, 0, { ...message, at: now(), visibleAt: 0, receives: 0 })
    this.wake()
  }

  private take(most: number) {
    const { MessageRetentionPeriod, VisibilityTimeout, RedrivePolicy } = this.attributes
    const { maxReceiveCount } = JSON.parse(RedrivePolicy)
    this.messages = this.messages.filter(
      ({ at, receives, visibleAt }) =>
        now() - at < MessageRetentionPeriod * SECOND &&
        (receives < maxReceiveCount || visibleAt > now()),
    )
    const blocked = this.messages.filter(({ visibleAt }) => visibleAt > now())
    const free = this.messages.filter(({ group }) => !blocked.some((each) => each.group === group))
    return free.slice(0, most).map((message) => {
      message.visibleAt = now() + VisibilityTimeout * SECOND
      message.receipt = randomUUID()
      const Attributes = { ApproximateReceiveCount: `${++message.receives}` }
      trace(() => `delivered ${message.Body}`)
      return {
        MessageId: message.receipt,
        Body: message.Body,
        ReceiptHandle: message.receipt,
        Attributes,
      }
    })
  }
}

export class QueueService {
  /** By name, which also serves as the URL. */
  readonly queues = new Map<string, Queue>()

  send({ constructor: { name }, input }) {
    return this.call(name.replace(/^_|Command\d*$/g, ''), input)
  }

  call(action: string, input) {
    return remote(
      async () => {
        const fails = strikes('queue call failed')
        const answer = fails && between(0, 2) ? undefined : await this.answer(action, input)
        if (fails) throw injected('TimeoutError')
        return answer
      },
      between(2, 20),
    )
  }

  private answer(action: string, input) {
    const QueueUrl = input.QueueUrl ?? input.QueueName
    if (action === 'CreateQueue' && !this.queues.has(QueueUrl))
      this.queues.set(QueueUrl, new Queue(input.Attributes))
    const queue = this.queues.get(QueueUrl)
    if (!queue) throw injected('QueueDoesNotExist')
    if (action === 'DeleteQueue') this.queues.delete(QueueUrl)
    return /Message/.test(action) ? queue[action](input) : { QueueUrl }
  }
}

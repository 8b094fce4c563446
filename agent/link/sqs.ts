// SQS's JSON protocol, for the three calls that an agent makes. The SDK would take a tenth of its
// memory, and more CPU for a message than the rest of the way to the journal.
import aws4 from 'aws4'
import { z } from 'zod'
import { parseJson } from '../../shared/model/json.ts'
import type { QueueCredentials } from '../../shared/protocol/agent.ts'
import { pause } from '../async/signals.ts'
import type { Channel } from './channel.ts'

/** AWS refuses a signature whose time is some minutes off. */
const CLOCK_TOLERANCE_MS = 60_000
/** What AWS advises a client without the SDK. */
const RETRY_PAUSE_MS = 200

const fault = z.object({ __type: z.string(), message: z.string(), Message: z.string() }).partial()

/** One queue, with credentials for it. */
export class Sqs {
  /** What to add to this computer's clock to get the server's. */
  private clockOffsetMs = 0

  constructor(
    private readonly channel: Channel,
    private readonly endpoint: URL,
    private readonly credentials: QueueCredentials,
  ) {}

  /** It is tried a second time after a fault of the server's, or if the clock may have been wrong. */
  async call(action: string, input: object, signal: AbortSignal): Promise<unknown> {
    const body = JSON.stringify({ QueueUrl: this.credentials.queueUrl, ...input })
    for (let isFirst = true; ; isFirst = false) {
      const offsetMs = this.clockOffsetMs
      const headers = this.signed(action, body)
      const request = { method: 'POST', headers, body, signal }
      const { status, text, date = '' } = await this.channel.call(this.endpoint, request)
      const reply = parseJson(text || '{}')
      if (status === 200) return reply
      const offMs = Date.parse(date) - Date.now()
      const isClockWrong = Math.abs(offMs - offsetMs) > CLOCK_TOLERANCE_MS
      if (!isFirst || !(isClockWrong || status >= 500))
        throw new Error(`The queue answered ${status} ${causeIn(reply)}`.trim())
      if (isClockWrong) this.clockOffsetMs = offMs
      else await pause(RETRY_PAUSE_MS, signal)
    }
  }

  private signed(action: string, body: string): Record<string, string> {
    const { host, pathname: path } = this.endpoint
    const { region } = this.credentials
    const time = new Date(Date.now() + this.clockOffsetMs).toISOString()
    const headers = {
      'content-type': 'application/x-amz-json-1.0',
      'x-amz-target': `AmazonSQS.${action}`,
      'x-amz-date': time.replace(/[-:]|\.\d+/g, ''),
    }
    const request = { service: 'sqs', region, host, path, method: 'POST', headers, body }
    return aws4.sign(request, this.credentials).headers as Record<string, string>
  }
}

function causeIn(reply: unknown): string {
  const { __type = '', Message = '', message = Message } = fault.safeParse(reply).data ?? {}
  return `${__type.split('#').at(-1)} ${message}`.replace(/\s+/g, ' ').slice(0, 300)
}

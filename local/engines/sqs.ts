import type { AddressInfo } from 'node:net'
import { CreateQueueCommand, GetQueueAttributesCommand, SQSClient } from '@aws-sdk/client-sqs'
import { buildApp } from 'fauxqs'
import { clientSettings } from './client-settings.ts'
import { Connections, type EngineAnswer } from './connections.ts'
import { callDirectly, callsTo } from './direct-calls.ts'
import { QuietQueues } from './quiet-queues.ts'

export interface QueueEngine {
  client: SQSClient
  endpoint: string
  deadLetterArn: string
  /** Makes one call of SQS's JSON protocol, and returns the answer as it is. */
  call(target: string, payload: object): Promise<RawAnswer>
  stop(): Promise<void>
}

export interface RawAnswer {
  status: number
  headers: Record<string, string>
  body: string
}

export const AWS_JSON = { 'Content-Type': 'application/x-amz-json-1.0' }

/** The SDK tells SQS's errors apart by this. */
const ERROR_HEADER = 'x-amzn-query-error'
const ERROR_IN_HEAD = new RegExp(`\\r\\n${ERROR_HEADER}: *(.+)`, 'i')

/** For the long polls that the end cuts off. */
const STOPPED: EngineAnswer = { status: 503, head: '', body: '{}' }

/** Runs fauxqs on loopback. It keeps nothing: the table refills it. */
export async function startQueueEngine(): Promise<QueueEngine> {
  const app = buildApp({ logger: false })
  await app.listen({ host: '127.0.0.1', port: 0 })
  const { port } = app.server.address() as AddressInfo
  const settings = clientSettings(port)
  // Without a limit, since each agent's long poll holds one.
  const connections = new Connections(port)
  const engine = new QuietQueues(connections)
  const client = new SQSClient({ ...settings, cacheMiddleware: true })
  callDirectly(client, callsTo('AmazonSQS', engine))
  let isStopped = false

  const { QueueUrl } = await client.send(
    new CreateQueueCommand({ QueueName: 'dead-letters.fifo', Attributes: { FifoQueue: 'true' } }),
  )
  const { Attributes } = await client.send(
    new GetQueueAttributesCommand({ QueueUrl, AttributeNames: ['QueueArn'] }),
  )
  if (!Attributes?.QueueArn) throw new Error('The queue engine gave no ARN for a new queue.')

  return {
    client,
    endpoint: settings.endpoint,
    deadLetterArn: Attributes.QueueArn,
    async call(target, payload) {
      const { status, head, body } = await engine.call(target, payload).catch((error) => {
        if (isStopped) return STOPPED
        throw error
      })
      const error = ERROR_IN_HEAD.exec(head)?.[1]
      return { status, headers: error ? { ...AWS_JSON, [ERROR_HEADER]: error } : AWS_JSON, body }
    },
    async stop() {
      isStopped = true
      connections.close()
      engine.stop()
      await app.close()
    },
  }
}

import { EventEmitter, once } from 'node:events'
import { createServer } from 'node:http'
import {
  ChangeMessageVisibilityCommand,
  GetQueueUrlCommand,
  PurgeQueueCommand,
  ReceiveMessageCommand,
  SendMessageCommand,
} from '@aws-sdk/client-sqs'
import { afterAll, beforeAll, expect, test, vi } from 'vitest'
import { Sqs } from '../../agent/link/sqs.ts'
import { EmbeddedApi } from '../../local/embedded-api.ts'
import { embeddedChannel } from '../../local/embedded-channel.ts'
import { createFront } from '../../local/front.ts'
import { limits } from '../../shared/model/limits.ts'
import { HOUR } from '../../shared/model/time.ts'
import { agentPaths } from '../../shared/protocol/agent.ts'
import { agentQueue } from '../support/client.ts'
import { RELEASE, useControlPlane } from '../support/control-plane.ts'

const berth = useControlPlane()
const DENIED = { name: 'AccessDenied', $metadata: { httpStatusCode: 403 } }
let server

beforeAll(async () => {
  server = createServer(new EmbeddedApi(createFront(berth, new Map())).pass).listen(0, '127.0.0.1')
  await once(server, 'listening')
})
afterAll(() => server.close().closeAllConnections())

async function newQueue() {
  const { tenant, computer } = await berth.newTenant()
  const queue = await agentQueue(computer, `http://127.0.0.1:${server.address().port}`)
  const supply = () => tenant.post(`${computer.path}/supply`, { software_release: RELEASE })
  return { ...queue, supply }
}

test('credentials read their own queue, and do nothing else', async () => {
  const { sqs, QueueUrl, supply } = await newQueue()
  await supply()
  const { Messages } = await sqs.send(new ReceiveMessageCommand({ QueueUrl, WaitTimeSeconds: 20 }))
  expect(JSON.parse(Messages[0].Body).release.url).toBe(RELEASE)

  for (const command of [
    new ReceiveMessageCommand({ QueueUrl: (await newQueue()).QueueUrl }),
    new SendMessageCommand({ QueueUrl, MessageBody: '{}' }),
    new PurgeQueueCommand({ QueueUrl }),
  ]) {
    await expect(sqs.send(command)).rejects.toMatchObject(DENIED)
  }
})

test("one queue's polls are limited, and no other's", async () => {
  const [{ computer }, other] = [await berth.newTenant(), await newQueue()]
  const { queueUrl, sessionToken } = (await computer.post(agentPaths.queueCredentials)).body
  const poll = () =>
    berth.queueDoor.routes.request('/agent/v1/sqs', {
      method: 'POST',
      headers: { 'x-amz-target': 'AmazonSQS.ReceiveMessage', 'x-amz-security-token': sessionToken },
      body: JSON.stringify({ QueueUrl: queueUrl }),
    })
  const { call } = berth.queues
  const release = new EventEmitter().setMaxListeners(0)
  const holding = vi.spyOn(berth.queues, 'call').mockImplementation(async (target, body) => {
    if (body.QueueUrl === queueUrl) await once(release, 'go')
    return call.call(berth.queues, target, body)
  })
  const held = Array.from({ length: limits.queueCallsAtOnce }, poll)
  await expect.poll(() => release.listenerCount('go')).toBe(limits.queueCallsAtOnce)

  expect((await poll()).status).toBe(429)
  await other.sqs.send(new ReceiveMessageCommand({ QueueUrl: other.QueueUrl }))
  holding.mockRestore()
  release.emit('go')
  await Promise.all(held)
  expect((await poll()).status).toBe(200)
})

test('credentials expire', async () => {
  const { sqs, QueueUrl } = await newQueue()
  berth.advance(HOUR)
  await expect(sqs.send(new ReceiveMessageCommand({ QueueUrl }))).rejects.toMatchObject(DENIED)
})

test('a long poll whose caller has gone gives its message back', async () => {
  const { sqs, QueueUrl, supply } = await newQueue()
  const forwarded = vi.spyOn(berth.queues, 'call')
  const arrived = once(server, 'request')
  const abort = new AbortController()
  // Were it kept, it would stay hidden for far longer than this test may take.
  const poll = new ReceiveMessageCommand({ QueueUrl, WaitTimeSeconds: 20, VisibilityTimeout: 3600 })
  const abandoned = sqs.send(poll, { abortSignal: abort.signal }).catch(() => {})
  const [, response] = await arrived
  await expect.poll(() => forwarded.mock.calls).toHaveLength(1)
  abort.abort()
  await Promise.all([abandoned, once(response, 'close')])

  await supply()
  await forwarded.mock.results[0].value
  const { Messages } = await sqs.send(new ReceiveMessageCommand({ QueueUrl, WaitTimeSeconds: 20 }))
  expect(Messages).toHaveLength(1)
})

test('a message that an agent keeps giving back ends in the dead-letter queue', async () => {
  const { sqs, QueueUrl, supply } = await newQueue()
  await supply()
  const receive = (WaitTimeSeconds) =>
    sqs.send(new ReceiveMessageCommand({ QueueUrl, WaitTimeSeconds }))
  for (let count = 0; count < 5; count++) {
    const [{ ReceiptHandle }] = (await receive(20)).Messages
    await sqs.send(
      new ChangeMessageVisibilityCommand({ QueueUrl, ReceiptHandle, VisibilityTimeout: 0 }),
    )
  }
  expect((await receive(0)).Messages).toBeUndefined()

  const { client } = berth.queues
  const deadLetters = await client.send(new GetQueueUrlCommand({ QueueName: 'dead-letters.fifo' }))
  const { Messages } = await client.send(
    new ReceiveMessageCommand({ QueueUrl: deadLetters.QueueUrl }),
  )
  expect(JSON.parse(Messages[0].Body).release.url).toBe(RELEASE)
})

test('the agent in this process is held to the same size of a call', async () => {
  const { computer } = await berth.newTenant()
  const credentials = (await computer.post(agentPaths.queueCredentials)).body
  const channel = embeddedChannel(createFront(berth, new Map()), undefined, undefined)
  const sqs = new Sqs(channel, new URL(credentials.endpoint, 'http://127.0.0.1'), credentials)
  const call = (input) => sqs.call('ReceiveMessage', input, new AbortController().signal)
  await call({ WaitTimeSeconds: 0 })
  await expect(call({ WaitTimeSeconds: 0, padding: 'x'.repeat(10_000) })).rejects.toThrow('413')
})

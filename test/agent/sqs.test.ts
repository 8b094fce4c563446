import { SQSClient } from '@aws-sdk/client-sqs'
import { expect, onTestFinished, test } from 'vitest'
import { HttpClient } from '../../agent/host/http.ts'
import { networkChannel } from '../../agent/link/channel.ts'
import { Queue } from '../../agent/link/queue.ts'
import { HOUR, MINUTE } from '../../shared/model/time.ts'
import { serve } from './support/servers.ts'

const region = 'eu-west-3'
const keys = {
  accessKeyId: 'AKID',
  secretAccessKey: 'secret/+key',
  sessionToken: 'session/+token=',
}
const queueUrl = `https://sqs.${region}.amazonaws.com/123456789012/berth-comp-1.fifo`

const timeOf = (stamp) =>
  new Date(stamp.replace(/(....)(..)(..)T(..)(..)/, '$1-$2-$3T$4:$5:')).getTime()

/** A queue on AWS, whose calls go to `answer` and nowhere else. */
function queueWith(answer) {
  const calls = []
  const api = {
    queueCredentials: async () => ({ ...keys, queueUrl, region, expiresInSeconds: 3600 }),
    channel: {
      async call(url, request) {
        calls.push({ url, ...request })
        return answer(request)
      },
    },
  }
  return { calls, queue: new Queue(api, new AbortController().signal) }
}

test("a call goes to the queue's host, with the signature that the SDK would give it", async () => {
  const { calls, queue } = queueWith(() => ({ status: 200, text: '' }))
  await queue.delete({ ReceiptHandle: 'é+/=' })
  const [{ url, method, headers, body }] = calls
  expect(url.href).toBe(`https://sqs.${region}.amazonaws.com/`)
  expect(JSON.parse(body)).toEqual({ QueueUrl: queueUrl, ReceiptHandle: 'é+/=' })

  const { Authorization, ...signed } = headers
  const lowered = Object.entries(signed).map(([name, value]) => [name.toLowerCase(), `${value}`])
  const client = new SQSClient({ region, credentials: keys, endpoint: 'http://127.0.0.1:9' })
  const signer = await client.config.signer()
  const expected = await signer.sign(
    { method, hostname: url.host, path: '/', headers: Object.fromEntries(lowered), body },
    {
      signingDate: new Date(timeOf(headers['x-amz-date'])),
      unsignableHeaders: new Set(['x-amz-content-sha256']),
    },
  )
  expect(Authorization).toBe(expected.headers.authorization)
  expect(Authorization).toContain(`/${region}/sqs/aws4_request`)
  expect(expected.headers).toMatchObject({
    host: url.host,
    'x-amz-target': 'AmazonSQS.DeleteMessage',
  })
})

test.each([HOUR, -HOUR])(
  'a clock that is %d ms off is corrected once, and for good',
  async (off) => {
    const { calls, queue } = queueWith(({ headers }) => {
      const now = Date.now() + off
      const isTimely = Math.abs(timeOf(headers['x-amz-date']) - now) < 5 * MINUTE
      return { status: isTimely ? 200 : 403, text: '{}', date: new Date(now).toUTCString() }
    })
    expect([await queue.receive(), await queue.receive()]).toEqual([[], []])
    expect(calls).toHaveLength(3)
  },
)

test.each([
  [
    400,
    '{"__type":"com.amazonaws.sqs#QueueDoesNotExist","message":"No\\nqueue."}',
    'The queue answered 400 QueueDoesNotExist No queue.',
    1,
  ],
  [502, '<html>Bad gateway</html>', 'The queue answered 502', 2],
  [200, '<html>Sign in to this network</html>', 'The answer is not one that SQS gives', 1],
])('an answer of %d that has no messages is an error', async (status, text, message, tries) => {
  const { calls, queue } = queueWith(() => ({ status, text, date: new Date().toUTCString() }))
  await expect(queue.receive()).rejects.toThrow(new Error(message))
  expect(calls).toHaveLength(tries)
})

test("a message is deleted in spite of a passing fault of the server's", async () => {
  const statuses = [500, 200]
  const { calls, queue } = queueWith(() => ({ status: statuses.shift(), text: '' }))
  await queue.delete({ ReceiptHandle: '1' })
  expect(calls).toHaveLength(2)
})

test.each([
  ['of a declared length', { 'content-length': 100 }],
  ['in chunks', {}],
])('an answer %s that is cut short is an error', async (_, headers) => {
  const url = await serve((_request, response) => {
    response.writeHead(200, headers).write('{"Messages":', () => response.socket.end())
  })
  const http = new HttpClient()
  onTestFinished(() => http.close())
  const request = { method: 'GET', headers: {}, signal: new AbortController().signal }
  await expect(networkChannel(http).call(new URL(url), request)).rejects.toMatchObject({
    code: 'ECONNRESET',
  })
})

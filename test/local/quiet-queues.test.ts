import { afterEach, beforeEach, expect, test, vi } from 'vitest'
import { QuietQueues } from '../../local/engines/quiet-queues.ts'

const EMPTY = { status: 200, head: '', body: '{}' }
const ONE = { ...EMPTY, body: '{"Messages":[{"ReceiptHandle":"1"}]}' }

beforeEach(() => void vi.useFakeTimers())
afterEach(() => void vi.useRealTimers())

/** The engine is a stand-in, since a real poll takes twenty seconds. `waits` are those that it was asked for. */
function queues() {
  const waits = []
  const engine = { answer: async () => EMPTY }
  const quiet = new QuietQueues({
    async call(target, { WaitTimeSeconds }) {
      if (!target.endsWith('ReceiveMessage')) return EMPTY
      waits.push(WaitTimeSeconds)
      return engine.answer()
    },
  })
  const poll = (QueueUrl = 'q') =>
    quiet.call('AmazonSQS.ReceiveMessage', { QueueUrl, WaitTimeSeconds: 20 })
  const send = (QueueUrl = 'q') => quiet.call('AmazonSQS.SendMessage', { QueueUrl })
  return { engine, quiet, waits, poll, send }
}

test('a queue that was found empty is asked again only at the end of the next poll', async () => {
  const { waits, poll, send } = queues()
  await poll()
  const second = poll()
  await send('another')
  await vi.advanceTimersByTimeAsync(19_999)
  expect(waits).toEqual([20])
  await vi.advanceTimersByTimeAsync(1)
  expect(await second).toBe(EMPTY)
  expect(waits).toEqual([20, 0])
})

test('a message ends the wait at once, and the engine has the next poll', async () => {
  const { engine, waits, poll, send } = queues()
  await poll()
  const second = poll()
  await vi.advanceTimersByTimeAsync(5000)
  engine.answer = async () => ONE
  await send()
  expect([await second, await poll()]).toEqual([ONE, ONE])
  expect(waits).toEqual([20, 15, 20])
})

test.each([
  ['a message comes as the poll ends', (send) => send().then(() => EMPTY)],
  ['the engine refuses the poll', async () => ({ ...EMPTY, status: 400 })],
])('a queue is not taken for empty if %s', async (_, answer) => {
  const { engine, waits, poll, send } = queues()
  engine.answer = () => answer(send)
  await poll()
  await poll()
  expect(waits).toEqual([20, 20])
})

test('no poll waits beyond a stop', async () => {
  const { quiet, poll } = queues()
  await poll()
  const second = poll()
  quiet.stop()
  expect(await second).toBe(EMPTY)
})

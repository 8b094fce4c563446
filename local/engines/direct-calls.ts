import type { DynamoDBClient } from '@aws-sdk/client-dynamodb'
import type { SQSClient } from '@aws-sdk/client-sqs'
import { isJsonObject, parseJson } from '../../shared/model/json.ts'
import type { Connections, EngineAnswer } from './connections.ts'

/** Takes and gives what AWS's JSON protocol has as bodies. */
export type EngineCall = (action: string, input: object) => Promise<object>

/** An engine's refusal, with the name and the fields that the SDK would give it. */
export class EngineFault extends Error {
  constructor({ status, body }: EngineAnswer) {
    const fault = parseJson(body)
    const { __type = '', Message, message = Message, ...fields } = isJsonObject(fault) ? fault : {}
    super(String(message ?? `The engine answered ${status}.`))
    const name = String(__type).split('#').at(-1) || this.name
    Object.assign(this, fields, { name, $metadata: { httpStatusCode: status, attempts: 1 } })
  }
}

export function callsTo(
  service: 'DynamoDB_20120810' | 'AmazonSQS',
  connections: Pick<Connections, 'call'>,
): EngineCall {
  return async (action, input) => {
    const answer = await connections.call(`${service}.${action}`, input)
    if (answer.status !== 200) throw new EngineFault(answer)
    return JSON.parse(answer.body || '{}')
  }
}

/**
 * Has an SDK client post each command's input as it is. Berth sends neither bytes nor dates, so that
 * is what the SDK would send, after signing, routing and converting it at many times the cost of the call.
 */
export function callDirectly(client: DynamoDBClient | SQSClient, call: EngineCall): void {
  const stack = client.middlewareStack as DynamoDBClient['middlewareStack']
  // It copies each input and output, for a log that nobody keeps.
  stack.remove('loggerMiddleware')
  stack.add(
    (_, { commandName = '' }) => {
      const action = commandName.replace(/Command$/, '')
      return async ({ input }) => {
        const output = Object.assign(await call(action, input), { $metadata: {} })
        return { response: undefined, output }
      }
    },
    { step: 'initialize', priority: 'low' },
  )
}

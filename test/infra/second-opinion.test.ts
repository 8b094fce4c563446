// The template, deployed to an emulator of AWS, with the built bundles and a real agent.
// The tests run in order: the last ones judge the calls that the first ones caused.
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { buffer } from 'node:stream/consumers'
import { DynamoDBClient } from '@aws-sdk/client-dynamodb'
import { GetSecretValueCommand, SecretsManagerClient } from '@aws-sdk/client-secrets-manager'
import { ListExecutionsCommand, SFNClient } from '@aws-sdk/client-sfn'
import { ReceiveMessageCommand, SendMessageCommand, SQSClient } from '@aws-sdk/client-sqs'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { WebSocket } from 'ws'
import { Teardown } from '../../local/teardown.ts'
import { AGENT_QUEUE_ACTIONS } from '../../shared/cloud/queue-access.ts'
import { agentPaths } from '../../shared/protocol/agent.ts'
import { dialWebSocket } from '../../shared/protocol/stream/dial.ts'
import { openStream } from '../../shared/protocol/stream/open-stream.ts'
import { Store } from '../../shared/store/store.ts'
import { killAll, publishedUrl, runBerth, visit } from '../support/berth-process.ts'
import { accountBody, httpClient, idOf, instanceBody } from '../support/client.ts'
import { buildPackage, serveFiles } from '../support/packages.ts'
import { servicesIn } from '../support/scratch.ts'
import { CAPABILITIES } from '../support/scripted-computer.ts'
import { snappyClient } from '../support/snappy-client.ts'
import { storeVisit } from '../support/stored-visit.ts'
import { deployToEmulator } from './emulated/account.ts'
import { commandsInSource } from './emulated/commands-in-source.ts'
import { allows, needsOf } from './emulated/permissions.ts'
import { lacksAwsTools } from './python-tools.ts'
import { fullTemplate } from './template.ts'

const HELLO = join(import.meta.dirname, '../../dist/hello.tar.gz')
const ICON = '<svg xmlns="http://www.w3.org/2000/svg"/>'
const PATIENCE = 240_000
/** Leaves a slow machine room within the function's 29 s. */
const WAIT = { Prefer: 'wait=5' }

describe.skipIf(lacksAwsTools())('on an emulator of AWS', { timeout: PATIENCE }, () => {
  const teardown = new Teardown()
  let aws
  let api
  let account
  let store
  let files
  let first
  let idle

  const pathOf = ({ headers }) => new URL(headers.get('Location')).pathname
  const client = (Client, more) => new Client({ endpoint: aws.emulator.endpoint, ...more })
  const eventually = (read) => expect.poll(read, { timeout: PATIENCE, interval: 200 })
  const callsOf = (command) => aws.recorder.calls.filter((call) => call.command === command)

  async function register(title) {
    const { computer_id: id, token } = (await api.post('/api/v1/computer', { title })).body
    return { id, token, path: `/api/v1/computer/${id}`, api: httpClient(aws.url, token) }
  }

  async function connect({ id, token }) {
    const flags = ['--url', aws.url, '--data', join(aws.root, id), '--partitions', '2']
    await runBerth(['agent', ...flags], { BERTH_TOKEN: token }, (end) => teardown.add(end)).ready()
  }

  beforeAll(async () => {
    aws = await deployToEmulator(fullTemplate(), teardown)
    teardown.add(() => killAll(servicesIn(aws.root)))
    files = await serveFiles()
    teardown.add(files.close)
    store = new Store(client(DynamoDBClient), aws.idOf('DynamoDB::Table'))
    const { SecretString: operatorToken } = await client(SecretsManagerClient).send(
      new GetSecretValueCommand({ SecretId: aws.idOf('SecretsManager::Secret', 'OperatorToken') }),
    )
    const made = await httpClient(aws.url, operatorToken).post(
      '/api/v1/account',
      accountBody('tenant'),
    )
    api = httpClient(aws.url, made.body.token)
    account = idOf(pathOf(made))
  }, 3 * PATIENCE)
  afterAll(() => teardown.run())

  test('the main job: supply, request, visit, change, stop, start and destroy', async () => {
    const hello = files.add('hello.tar.gz', await readFile(HELLO))
    const request = (more, headers) =>
      api.post('/api/v1/instance', instanceBody('web', hello, more), headers)
    async function reach(more) {
      await eventually(async () => (await request(more, WAIT)).status).toBe(201)
      return (await request(more)).body
    }

    // Asked for first, so that a placement pass has to find it.
    const asked = { parameter: { name: 'first' } }
    const accepted = await request(asked)
    expect(accepted.status).toBe(202)
    first = await register('first')
    await connect(first)
    await api.post(`${first.path}/supply`, { software_release: hello })
    expect((await reach(asked)).status).toBe('started')
    const url = await publishedUrl(api, pathOf(accepted))
    const { text, pid } = await visit(url)
    expect([text, servicesIn(aws.root)]).toEqual(['Hello, first!\n', [pid]])

    // A question, which the API itself sends to the queue.
    expect((await api.get(`${pathOf(accepted)}/log`)).status).toBe(200)

    const changed = { parameter: { name: 'second' } }
    await reach(changed)
    await eventually(() => visit(url)).toMatchObject({ text: 'Hello, second!\n' })
    await reach({ ...changed, status: 'stopped' })
    expect(servicesIn(aws.root)).toEqual([])
    await reach(changed)
    await eventually(() => visit(url)).toMatchObject({ text: 'Hello, second!\n' })

    await request({ status: 'destroyed' }, WAIT)
    await eventually(async () => (await api.get(pathOf(accepted))).status).toBe(404)
    expect(servicesIn(aws.root)).toEqual([])
  })

  test('a package goes through S3 to the agent, and its files go with it', async () => {
    const { port } = new URL(aws.url)
    const device = snappyClient({ port }, `/snappy/${first.id}/1.0`, api.token)
    const file = await buildPackage({
      'meta/package.yaml': 'name: plain\nversion: 1\nvendor: Quay\nicon: meta/logo.svg\n',
      'meta/logo.svg': ICON,
    })
    const sideload = (body, more) =>
      device.begin('POST', 'packages', body, { 'x-allow-unsigned': '', ...more })

    const { id, url, headers } = (await api.post('/1.0/uploads', { size: file.length })).body
      .metadata
    const upload = async () => (await fetch(url, { method: 'PUT', headers, body: file })).status
    expect([await upload(), await upload()]).toEqual([200, 412])
    await device.succeeds(sideload(undefined, { 'x-berth-upload': id }))
    expect(`${(await device.raw('GET', 'icons/plain.sideload/icon')).bytes}`).toBe(ICON)
    await device.succeeds(device.act('plain.sideload', 'remove'))
    await device.fails(sideload(Buffer.from('not a package')))

    const keys = (command) => new Set(callsOf(command).map(({ input }) => input.Key))
    const blobs = [...keys('PutObject')].filter((key) => key.startsWith(account))
    expect(blobs).toHaveLength(3)
    await eventually(() => [...keys('DeleteObject')].sort()).toEqual(blobs.sort())
  })

  test('the relay carries a stream, and closes a connection that is replaced', async () => {
    const stage = `${aws.idOf('ApiGatewayV2::Api', 'Relay')}/relay`
    const relay = `${aws.emulator.endpoint.replace('http', 'ws')}/_aws/execute-api/${stage}`
    const { urls } = await storeVisit(store, relay)
    const replaced = new WebSocket(urls.client)
    await once(replaced, 'open')
    const closed = once(replaced, 'close')
    const [near, far] = [urls.client, urls.computer].map((url) => openStream(dialWebSocket(url)))
    far.channel('data').write('through the relay')
    const finished = far.finish()
    expect(`${await buffer(near.channel('data'))}`).toBe('through the relay')
    await Promise.all([finished, closed])
  })

  test('the agent gives back a message that it cannot read', async () => {
    const sqs = client(SQSClient, { useQueueUrlAsEndpoint: false })
    const message = { MessageBody: 'poison', MessageGroupId: 'g', MessageDeduplicationId: 'd' }
    await sqs.send(new SendMessageCommand({ QueueUrl: aws.sessions[0].queueUrl, ...message }))
    await eventually(() => callsOf('ChangeMessageVisibility')[0]?.status).toBe(200)
  })

  test('the sweeper sends again, restarts a lost execution, and clears what is due', async () => {
    idle = await register('idle')
    await idle.api.post(agentPaths.heartbeat, { partitions: 1, capabilities: CAPABILITIES })
    const sent = () =>
      callsOf('SendMessage').filter(({ input }) => input.QueueUrl.includes(idle.id))
    await api.post(`${idle.path}/supply`, { software_release: files.urlOf('never.tar.gz') })
    await eventually(() => sent().length).toBeGreaterThan(0)
    const upload = (await api.post('/1.0/uploads', { size: 1 })).body.metadata.id
    // The bundle's clock cannot be moved, so the records are made due instead.
    async function sweep(changes) {
      await store.transact(async ({ tenant }) => {
        const { operations, blobs } = tenant(account)
        for (const each of await operations.list())
          if (each.status === 'running') operations.save({ ...each, ...changes, reviewAt: 1 })
        for (const blob of await blobs.getMany([upload])) blobs.save({ ...blob, removeAt: 1 })
      })
      await aws.invoke('Sweeper', { source: 'aws.events', 'detail-type': 'Scheduled Event' })
    }

    await sweep()
    const senders = sent().map(({ key }) => aws.runtime.holders.get(key))
    expect(senders).toContainEqual(expect.stringContaining('Sweeper'))
    expect(await store.transact(({ tenant }) => tenant(account).blobs.get(upload))).toBeUndefined()
    // No execution has the name of this attempt, as if it had been lost.
    await sweep({ attempt: 7 })
    await eventually(() => sent().at(-1).input.MessageDeduplicationId).toMatch(/-8-installation$/)
  })

  test("an agent's credentials fit its own queue alone", async () => {
    const { queueUrl, region, ...credentials } = (await idle.api.post(agentPaths.queueCredentials))
      .body
    const sqs = client(SQSClient, { credentials, useQueueUrlAsEndpoint: false })
    const outcome = (command) =>
      sqs.send(command).then(
        () => 'allowed',
        ({ name }) => name,
      )
    const others = [aws.sessions[0].queueUrl, aws.idOf('SQS::Queue', 'DeadLetters')]
    const message = { MessageBody: '{}', MessageGroupId: 'g', MessageDeduplicationId: 'd' }
    expect(await outcome(new ReceiveMessageCommand({ QueueUrl: queueUrl }))).toBe('allowed')
    for (const command of [
      ...others.map((QueueUrl) => new ReceiveMessageCommand({ QueueUrl })),
      new SendMessageCommand({ QueueUrl: queueUrl, ...message }),
    ])
      expect(await outcome(command)).toMatch(/^AccessDenied/)

    const [{ resource }] = needsOf({ command: 'ReceiveMessage', input: { QueueUrl: queueUrl } })
    const { Policy } = callsOf('AssumeRole').at(-1).input
    expect(JSON.parse(Policy).Statement).toEqual([
      {
        Effect: 'Allow',
        Action: AGENT_QUEUE_ACTIONS.map((action) => `sqs:${action}`),
        Resource: resource,
      },
    ])
  })

  test('retiring a computer deletes its queue, and every execution ends well', async () => {
    expect((await api.delete(idle.path)).status).toBeLessThan(300)
    await eventually(() => callsOf('DeleteQueue').map(({ status }) => status)).toEqual([200])
    const list = new ListExecutionsCommand({
      stateMachineArn: aws.idOf('StepFunctions::StateMachine'),
    })
    const sfn = client(SFNClient)
    await eventually(async () => [
      ...new Set((await sfn.send(list)).executions.map(({ status }) => status)),
    ]).toEqual(['SUCCEEDED'])
  })

  test('the gateway leads to the console, whose files are those that were built', async () => {
    const built = (name) =>
      readFileSync(join(import.meta.dirname, '../../dist/console', name), 'utf8')
    const served = async (name) => (await fetch(`${aws.url}/console/${name}`)).text()
    const [script] = /main-\w+\.js/.exec(await served('index.html'))
    expect(await served(script)).toBe(built(script))
  })

  test("the truststore's file is written by the deployment, and removed on request", async () => {
    const PhysicalResourceId = aws.idOf('Custom::BerthTruststore')
    const path = `/${aws.idOf('S3::Bucket', 'Truststore')}/${PhysicalResourceId}`
    const read = () => aws.emulator.call('s3', 'GET', path)
    expect(await read()).toContain('BEGIN CERTIFICATE')
    const ResponseURL = files.add('answer', '')
    await aws.invoke('Truststore', { RequestType: 'Delete', PhysicalResourceId, ResponseURL })
    await expect(read()).rejects.toThrow('NoSuchKey')
  })

  describe('the calls', () => {
    /** For each role: its statements, and what its calls needed. */
    let roles

    beforeAll(async () => {
      const { template, runtime, recorder, sessions } = aws
      const roleOf = (key) =>
        sessions.some(({ accessKeyId }) => accessKeyId === key)
          ? template.find('IAM::Role', 'AgentRole').id
          : template.json.Resources[runtime.holders.get(key)].Properties.Role['Fn::GetAtt'][0]
      const calls = recorder.calls.map((call) => ({ ...call, role: roleOf(call.key) }))
      roles = await Promise.all(
        [...new Set(calls.map(({ role }) => role))].map(async (id) => ({
          id,
          statements: await aws.statementsOf(id),
          needs: calls.filter(({ role }) => role === id).flatMap(needsOf),
        })),
      )
    })

    test('failed no function, and none was denied', () => {
      expect(aws.runtime.failures).toEqual([])
      expect(aws.recorder.calls.filter(({ status }) => status === 403 || status >= 500)).toEqual([])
    })

    test('came from every function, and include every command in the source', () => {
      const functions = aws.template.ofType('Lambda::Function').map(({ id }) => id)
      expect([...aws.runtime.holders.values()].sort()).toEqual(functions.sort())
      const commands = commandsInSource()
      expect(commands).toContainEqual({ command: 'GetItem', file: 'shared/store/table.ts' })
      expect(commands).toContainEqual({ command: 'DeleteMessage', file: 'agent/link/queue.ts' })
      expect(commands.filter(({ command }) => callsOf(command).length === 0)).toEqual([])
    })

    test("are each allowed by the caller's policy", () => {
      const denied = roles.flatMap(({ id, statements, needs }) =>
        needs.filter((need) => !allows(statements, need)).map((need) => ({ role: id, ...need })),
      )
      expect(denied).toEqual([])
    })

    test('use all that is granted', () => {
      // Lambda itself writes the logs. Whoever has the store, or sends to a queue, has all of it.
      const isShared = (id, action) =>
        action.startsWith('logs:') ||
        (/ApiHandler|Steps|Sweeper/.test(id) &&
          /^dynamodb:|^sqs:(CreateQueue|GetQueueUrl)/.test(action))
      const unused = roles.flatMap(({ id, statements, needs }) =>
        statements
          .flatMap(({ Action }) => Action)
          .filter(
            (action) => !isShared(id, action) && !needs.some((need) => need.action === action),
          )
          .map((action) => `${id} ${action}`),
      )
      expect(unused).toEqual([])
    })
  })
})

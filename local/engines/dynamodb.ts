import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { type AddressInfo, createServer } from 'node:net'
import { CreateTableCommand, DynamoDBClient } from '@aws-sdk/client-dynamodb'
import { tableDefinition } from '../../shared/store/schema.ts'
import { clientSettings } from './client-settings.ts'
import { Connections } from './connections.ts'
import { callDirectly, callsTo } from './direct-calls.ts'
import { TableCache } from './table-cache.ts'
import { tableProgram } from './table-program.ts'

export const TABLE_NAME = 'berth'

interface TableOptions {
  /** No record is written but through `client`, which may then answer reads from memory. */
  isOnlyWriter?: boolean
}

export interface TableEngine {
  client: DynamoDBClient
  endpoint: string
  /** Resolves, with the cause, only if the engine ends without being told to. */
  lost: Promise<Error>
  stop(): Promise<void>
}

/** Kills the engine when descriptor 3 closes, as it does however this process ends. */
const TETHERED = '(read -r _ <&3; kill -9 $$) >/dev/null 2>&1 & exec "$@" 3<&-'
const COMMAND_NOT_FOUND = 127
const PORT_TRIES = 3
/** More would only wait inside the engine. */
const CALLS_AT_ONCE = 32

/** Runs dynoxide on loopback, with Berth's table in `file`. */
export async function startTableEngine(
  file: string,
  options: TableOptions = {},
): Promise<TableEngine> {
  for (let tries = 1; ; tries++) {
    try {
      return await startOn(await freePort(), file, options)
    } catch (error) {
      // dynoxide cannot choose a port itself, and another process may take ours first.
      if (tries === PORT_TRIES) throw error
    }
  }
}

async function startOn(
  port: number,
  file: string,
  { isOnlyWriter }: TableOptions,
): Promise<TableEngine> {
  const command = [
    tableProgram(),
    'serve',
    '--host',
    '127.0.0.1',
    '--port',
    `${port}`,
    '--db-path',
    file,
  ]
  // Detached, so that Ctrl-C reaches it only once nothing needs it any more.
  const child = spawn('/bin/sh', ['-c', TETHERED, 'dynoxide', ...command], {
    detached: true,
    stdio: ['ignore', 'pipe', 'pipe', 'pipe'],
    env: { PATH: process.env.PATH },
  })
  let output = ''
  const listening = new Promise<undefined>((resolve) => {
    for (const stream of [child.stdout, child.stderr]) {
      stream?.on('data', (chunk) => {
        output = (output + chunk).slice(-1000)
        if (output.includes('listening on')) resolve(undefined)
      })
    }
  })
  child.once('exit', () => child.stdio[3]?.destroy())
  const ended = once(child, 'close').then(([code, signal]) => endOf(code ?? signal, output))

  const failure = await Promise.race([listening, ended])
  if (failure) throw failure
  output = ''

  const settings = clientSettings(port)
  const connections = new Connections(port, CALLS_AT_ONCE)
  const client = new DynamoDBClient({ ...settings, cacheMiddleware: true })
  const call = callsTo('DynamoDB_20120810', connections)
  callDirectly(client, isOnlyWriter ? new TableCache(call).call : call)
  let stopping = false
  const stop = async (): Promise<void> => {
    stopping = true
    connections.close()
    child.kill('SIGTERM')
    await ended
  }
  await client.send(new CreateTableCommand(tableDefinition(TABLE_NAME))).catch(async (error) => {
    if (error.name === 'ResourceInUseException') return
    await stop()
    throw error
  })
  const lost = new Promise<Error>((resolve) => ended.then((cause) => stopping || resolve(cause)))
  return { client, endpoint: settings.endpoint, lost, stop }
}

function endOf(status: number | string, output: string): Error {
  if (status === COMMAND_NOT_FOUND) {
    return new Error('npm has the table engine only for x86-64 Linux. Put dynoxide on your PATH.')
  }
  const lastLine = output.trim().split('\n').at(-1)
  return new Error(`The table engine ended (${status})${lastLine ? `: ${lastLine}` : '.'}`)
}

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address() as AddressInfo
  await new Promise((resolve) => server.close(resolve))
  return port
}

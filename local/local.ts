import { startAgent } from '../agent/agent.ts'
import { lockDirectory } from '../agent/host/lock.ts'
import { limits } from '../shared/model/limits.ts'
import type { Log } from '../shared/model/log.ts'
import { type Connection, publishConnection } from './connection.ts'
import { startControlPlane } from './control-plane.ts'
import type { DataDirectory } from './data-directory.ts'
import { embeddedChannel } from './embedded-channel.ts'
import { openEntrances } from './entrances.ts'
import { ensureFirstAccount } from './first-account.ts'
import { createFront, type Examples, withConsole } from './front.ts'
import { openTable } from './open-table.ts'
import { startSweeper } from './sweeper.ts'
import { Teardown } from './teardown.ts'

export interface LocalOptions {
  directory: DataDirectory
  port: number
  /** The address of the HTTPS port. */
  listen: string
  agent: boolean
  examples: Examples
  /** The built console. */
  consoleFiles: URL
  log: Log
}

export interface RunningLocal {
  connection: Connection
  /** Resolves, with the cause, if Berth cannot go on. */
  lost: Promise<Error>
  /** Leaves instances running, and nothing else. */
  stop(): Promise<void>
}

/** The whole of Berth in one process, beside the table engine. */
export function startLocal(options: LocalOptions, signal: AbortSignal): Promise<RunningLocal> {
  const { directory, port, log } = options
  return Teardown.guard(async (teardown) => {
    await directory.create()
    teardown.add(await lockDirectory(directory.root))
    const secrets = await directory.secrets()
    await directory.remove('table-port')
    await directory.remove('connection.json')

    const tableFile = await directory.tableFile()
    const controlPlane = await startControlPlane(
      {
        tableFile,
        blobDirectory: directory.path('blobs'),
        openTable: (engine) => openTable(engine, directory, log, teardown),
        secrets,
        log,
        now: Date.now,
      },
      teardown,
    )
    const { services, relay, blobDoor } = controlPlane
    const { token, computerId, computerToken } = await ensureFirstAccount(services, directory)

    const front = withConsole(createFront(controlPlane, options.examples), options.consoleFiles)
    const { url, tls_url, socket, authority, server } = await openEntrances(
      front,
      { services, relay, blobDoor, directory, port, listen: options.listen, token },
      teardown,
    )
    teardown.add(startSweeper(services))

    if (options.agent) {
      const agent = await startAgent(
        {
          url,
          token: computerToken,
          dataDir: directory.path('agent'),
          // No flag sets it, and nobody expects their only machine to be full at a hundred.
          partitions: limits.partitions,
          ca: authority,
          channel: embeddedChannel(front, relay, server),
          // The first account's computer is made anew if it was retired.
          takesOver: true,
          log,
        },
        signal,
      )
      teardown.add(() => agent.stop())
    }

    const connection: Connection = {
      version: 1,
      url,
      tls_url,
      ca: directory.path('ca.pem'),
      token,
      computer_id: computerId,
      socket,
    }
    await publishConnection(directory, connection)
    teardown.add(() => directory.remove('connection.json'))
    return { connection, lost: controlPlane.table.lost, stop: () => teardown.run() }
  })
}

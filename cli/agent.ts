import { homedir } from 'node:os'
import { join } from 'node:path'
import { isRoot } from '../agent/host/users.ts'
import { type AccessFlags, readAccess } from './credentials.ts'
import { runUntilStopped, terminalLog } from './daemon.ts'
import { keepHeapSmall } from './heap.ts'

export interface AgentFlags extends AccessFlags {
  data?: string
  partitions: number
  ip?: string
  python?: string
}

export function runAgent({ url, tokenFile, data, ca, ...flags }: AgentFlags): Promise<void> {
  return runUntilStopped(async (signal) => {
    keepHeapSmall()
    // Only now, since loading it is the first such burst.
    const { startAgent } = await import('../agent/agent.ts')
    const options = {
      ...(await readAccess({ url, tokenFile, ca }, "the computer's")),
      dataDir: data ?? usualDirectory(),
      ...flags,
      log: terminalLog,
    }
    const agent = await startAgent(options, signal)
    console.log(`The agent of ${agent.computerId} is ready.`)
    return agent
  })
}

/** As root, instances have users of their own, who cannot pass through root's home. */
function usualDirectory(): string {
  if (isRoot()) return '/var/lib/berth'
  return join(process.env.XDG_DATA_HOME || join(homedir(), '.local', 'share'), 'berth')
}

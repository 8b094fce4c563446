// Runs a fleet's agents, all in this process.
import { startAgent } from '../../agent/agent.ts'
import { idleDriver } from './idle-driver.ts'
import { inParallel } from './parallel.ts'
import { complaints } from './plane.ts'
import type { AgentSeat } from './plane-process.ts'
import { serveParent } from './serve-parent.ts'

await serveParent(async (agents: AgentSeat[]) => {
  await inParallel(4, agents, async (seat) => {
    await startAgent({ ...seat, drivers: [idleDriver()], log: complaints })
  })
  return { pid: process.pid }
})

// Seeds a control plane and its agents' directories, and serves it.
import { join } from 'node:path'
import type { AgentOptions } from '../../agent/agent.ts'
import { allPids, readProcFile } from '../../agent/host/processes.ts'
import { startSweeper } from '../../local/sweeper.ts'
import { Teardown } from '../../local/teardown.ts'
import { countingItems } from './items-read.ts'
import { servePlane, startPlane } from './plane.ts'
import { type Seeded, type Size, seed } from './seed.ts'
import { seedAgent } from './seed-agent.ts'
import { serveParent } from './serve-parent.ts'

export interface PlaneOrder {
  size: Size
  dir: string
  agentsDir: string
}

export type AgentSeat = Pick<AgentOptions, 'url' | 'token' | 'dataDir' | 'partitions'>

export interface ServedPlane {
  url: string
  /** Of this process, and of the table engine. */
  pids: number[]
  seeded: Seeded
  agents: AgentSeat[]
}

await serveParent(async ({ size, dir, agentsDir }: PlaneOrder): Promise<ServedPlane> => {
  // Never run: the process is killed, and takes the table engine with it.
  const teardown = new Teardown()
  const plane = await startPlane(dir, teardown)
  const { url, release } = await servePlane(plane, dir, countingItems(plane), teardown)
  startSweeper(plane.services)
  const agents: AgentSeat[] = []
  const seeded = await seed(plane.services, size, release, async ({ id, desired, ...seat }) => {
    const dataDir = join(agentsDir, id)
    await seedAgent(dataDir, desired)
    agents.push({ url, dataDir, ...seat })
  })
  return { url, pids: [process.pid, enginePid(dir)], seeded, agents }
})

function enginePid(dir: string): number {
  const pid = allPids().find(
    (pid) =>
      readProcFile(pid, 'comm') === 'dynoxide\n' && readProcFile(pid, 'cmdline')?.includes(dir),
  )
  if (pid === undefined) throw new Error('The table engine has ended.')
  return pid
}

// A fleet against one a tenth of its size, in turns. Prints the tables of docs/scale.md.
import { mkdtemp, rm, statfs } from 'node:fs/promises'
import { loadavg, tmpdir } from 'node:os'
import { join } from 'node:path'
import { parseArgs } from 'node:util'
import { z } from 'zod'
import { Teardown } from '../../local/teardown.ts'
import { describeMachine, inTurns, markdownTable, median, ratio, verdict } from '../measure.ts'
import { startChild } from './child.ts'
import type { PlaneOrder, ServedPlane } from './plane-process.ts'
import { type Fleet, type Probe, probes, sample } from './probes.ts'
import { sustain } from './sustain.ts'

/** The median leaves out the reads that only some requests make, such as that of their rate. */
const COUNTED_ROUNDS = 5
const MOST_RATIO = 1.5
const LEAST_PER_SECOND = 50
/** Placement looks at four, and so reads less of an account that has fewer. */
const FEWEST_OF_LARGEST = 5
const AGENT_BYTES_PER_INSTANCE = 16 * 1024

const whole = (least: number, most: number) => z.coerce.number().int().min(least).max(most)
const flags = z.object({
  computers: whole(100, 5000).multipleOf(10).default(1000),
  'instances-each': whole(1, 900).default(100),
  rounds: whole(1, 10_000).default(200),
  seconds: whole(1, 3600).default(60),
})
const options = Object.fromEntries(
  Object.keys(flags.shape).map((name) => [name, { type: 'string' as const }]),
)
const given = flags.safeParse(parseArgs({ options }).values)
if (!given.success) {
  console.error(z.prettifyError(given.error))
  process.exit(1)
}
const { computers, 'instances-each': instancesEach, rounds, seconds } = given.data

type Served = Fleet & { pids: number[] }

async function startFleet(computers: number, teardown: Teardown): Promise<Served> {
  const ofLargest = Math.max(FEWEST_OF_LARGEST, Math.floor(computers / 10))
  const order = {
    size: { computers, ofLargest, instancesEach, vacanciesEach: 20 },
    dir: await scratchIn(tmpdir(), teardown),
    agentsDir: await scratchIn(await placeForAgents(computers * instancesEach), teardown),
  }
  const { url, pids, seeded, agents } = await startChild<PlaneOrder, ServedPlane>(
    './plane-process.ts',
    order,
    teardown,
  )
  note(`${computers} computers are seeded`)
  const { pid } = await startChild<object, { pid: number }>('./agents-process.ts', agents, teardown)
  note(`${computers} agents are connected`)
  return { ...seeded, pids: [...pids, pid], send: (path, init) => fetch(url + path, init) }
}

/** In memory if there is room, since real computers do not queue for one disk. */
async function placeForAgents(instances: number): Promise<string> {
  const { bavail = 0, bsize = 0 } = (await statfs('/dev/shm').catch(() => undefined)) ?? {}
  return bavail * bsize > instances * AGENT_BYTES_PER_INSTANCE ? '/dev/shm' : tmpdir()
}

async function scratchIn(parent: string, teardown: Teardown): Promise<string> {
  const dir = await mkdtemp(join(parent, 'berth-scale-'))
  teardown.add(() => rm(dir, { recursive: true, force: true, maxRetries: 3 }))
  return dir
}

async function compare(probe: Probe, fleets: [Fleet, Fleet]): Promise<string[]> {
  const take = (figure: 'ms' | 'items') => async (fleet: Fleet) => {
    const taken = await sample(probe, fleet, figure === 'items')
    await taken.undo()
    return taken[figure]
  }
  const [smallMs, largeMs] = await inTurns(fleets, rounds, take('ms'))
  const [few, many] = (await inTurns(fleets, COUNTED_ROUNDS, take('items'))).map(median)
  const times = ratio(largeMs, smallMs)
  note(`${probe.work} is measured`)
  return [
    probe.work,
    ...[smallMs, largeMs].map((values) => `${median(values).toFixed(1)} ms`),
    times.toFixed(2),
    `${few} and ${many}`,
    verdict(`At most ${MOST_RATIO}, and the same items`, times <= MOST_RATIO && few === many),
  ]
}

function note(progress: string): void {
  console.error(`${process.uptime().toFixed(0).padStart(4)} s  ${progress}`)
}

function sizeOf(computers: number): string {
  const [some, all] = [computers, computers * instancesEach].map((n) => n.toLocaleString('en'))
  return `${some} computers, ${all} instances`
}

const [ofSmall, ofLarge] = [new Teardown(), new Teardown()]
let clearing: Promise<void> | undefined
function clearUp(): Promise<void> {
  clearing ??= ofSmall.run().finally(() => ofLarge.run())
  return clearing
}
for (const signal of ['SIGINT', 'SIGTERM'])
  process.once(signal, () => clearUp().finally(() => process.exit(1)))
try {
  const small = await startFleet(computers / 10, ofSmall)
  const large = await startFleet(computers, ofLarge)
  const rows: string[][] = []
  for (const probe of probes(Math.min(100, FEWEST_OF_LARGEST * instancesEach - 1)))
    rows.push(await compare(probe, [small, large]))
  console.log(`${describeMachine()}, load average ${loadavg()[0]?.toFixed(1)}\n`)
  const sizes = [sizeOf(computers / 10), sizeOf(computers)]
  console.log(`${markdownTable(['Work', ...sizes, 'Ratio', 'Items read', 'Target'], rows)}\n`)

  await ofSmall.run()
  const { operations, perSecond, cpuMs } = await sustain(large, large.pids, seconds)
  const row = [
    `${operations.toLocaleString('en')} in ${seconds} s`,
    perSecond.toFixed(0),
    ...cpuMs.map((ms) => `${ms.toFixed(1)} ms`),
    verdict(`At least ${LEAST_PER_SECOND} a second`, perSecond >= LEAST_PER_SECOND),
  ]
  const cpu = ['CPU for each: control plane', 'Table engine', 'Agents']
  console.log(markdownTable(['Operations', 'A second', ...cpu, 'Target'], [row]))
} finally {
  await clearUp()
}

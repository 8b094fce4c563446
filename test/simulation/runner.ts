// Bundles the simulation, perhaps with a planted bug, and runs rounds of it.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtemp, readFile, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { basename, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { build, type Plugin } from 'esbuild'
import { OPTIONAL_ADDONS } from '../../scripts/bundling.ts'
import { AWS_ENVIRONMENT } from '../support/aws-environment.ts'
import type { Plant } from './plants.ts'

const ROOT = fileURLToPath(new URL('../..', import.meta.url))

/** A run makes much garbage that dies young. */
const THRIFTY = ['--min-semi-space-size=64', '--max-semi-space-size=64', '--single-threaded-gc']

export interface RoundOptions {
  seed: number
  operations: number
  callsToRecord?: number
}

/** One file, since loading a module in the middle of a run would take a time that no seed decides. */
export async function buildSimulation(plant?: Plant) {
  const dir = await mkdtemp(join(tmpdir(), 'berth-simulation-'))
  const outfile = join(dir, 'round.cjs')
  const remove = () => rm(dir, { recursive: true, force: true })
  await build({
    ...{ bundle: true, platform: 'node', format: 'cjs', logLevel: 'error', outfile },
    entryPoints: [join(ROOT, 'test/simulation/round.ts')],
    external: OPTIONAL_ADDONS,
    define: { 'import.meta.url': JSON.stringify(import.meta.url) },
    plugins: [standIns, ...(plant ? [planting(plant)] : [])],
  }).catch(async (error) => {
    await remove()
    throw error
  })

  async function run(options: RoundOptions) {
    // Memory is several times faster than a disk at what agents do.
    const scratch = await mkdtemp('/dev/shm/berth-round-').catch(() => mkdtemp(join(dir, 'round-')))
    const outcomeFile = join(scratch, 'outcome.json')
    const { BERTH_TRACE, NODE_OPTIONS } = process.env
    const child = spawn(
      process.execPath,
      [...THRIFTY, outfile, JSON.stringify({ ...options, outcomeFile })],
      {
        stdio: ['ignore', 'inherit', 'inherit'],
        env: { ...AWS_ENVIRONMENT, TMPDIR: scratch, BERTH_TRACE, NODE_OPTIONS },
      },
    )
    try {
      const [code, signal] = await once(child, 'exit')
      if (code !== 0) throw new Error(`The round ended with ${code ?? signal}. ${replay(options)}`)
      return { ...options, ...JSON.parse(await readFile(outcomeFile, 'utf8')) }
    } finally {
      await rm(scratch, { recursive: true, force: true })
    }
  }

  return { run, remove }
}

/** For the agent's modules that take the process, or the host, to be theirs alone. */
const standIns: Plugin = {
  name: 'stand-ins',
  setup(bundler) {
    bundler.onResolve(
      { filter: /\/(ticker|processes|watchdog|disk-walk)\.ts$/ },
      ({ path, importer }) =>
        importer.startsWith(join(ROOT, 'agent'))
          ? { path: join(ROOT, 'test/simulation/computers/stand-ins', basename(path)) }
          : undefined,
    )
  },
}

function planting({ name, edit: [file, right, wrong] }: Plant): Plugin {
  return {
    name: 'plant',
    setup(bundler) {
      bundler.onLoad({ filter: new RegExp(`/${file}$`) }, async ({ path }) => {
        const source = await readFile(path, 'utf8')
        if (!source.includes(right)) throw new Error(`"${name}" no longer fits ${file}.`)
        return { contents: source.replace(right, wrong), loader: 'ts' }
      })
    },
  }
}

export const replay = ({ seed, operations }: RoundOptions): string =>
  `Seed ${seed}. To repeat it: npm run simulate -- --seed ${seed} --rounds 1 --operations ${operations}`

/** Undefined if the round passed. */
export function failureOf(outcome): string | undefined {
  const lines = outcome.violations
    .slice(0, 10)
    .map(({ invariant, detail }) => `${invariant}, ${detail}`)
  return lines.length > 0 ? [replay(outcome), ...lines].join('\n  ') : undefined
}

/** The kinds that never happened. */
export function missedIn(counts: Record<string, number>): string[] {
  return Object.keys(counts).filter((kind) => counts[kind] === 0)
}

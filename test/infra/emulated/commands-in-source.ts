import { readdirSync, readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'

const ROOT = join(import.meta.dirname, '../../..')
const SDK_IMPORT = /import\s+\{([^}]*)\}\s+from\s+'@aws-sdk\/client-[\w-]+'/g
/** The agent does without the SDK. */
const QUEUE_CALL = /this\.call\('([A-Z][a-z]\w+)'/g
const OWN_IMPORT = /(?:^(?:import|export) (?!type )[^']*|import\()'(\.[^']+\.ts)'/gm

/**
 * The SDK's commands that the functions and the agent can reach, each with the file that imports
 * it. Those of `berth backup` and the like run with the operator's own credentials.
 */
export function commandsInSource() {
  const lambdas = readdirSync(join(ROOT, 'functions'), { recursive: true })
    .filter((name) => name.endsWith('lambda.ts'))
    .map((name) => join('functions', name))
  const files = new Set([...lambdas, 'agent/agent.ts'])
  const commands = []
  for (const file of files) {
    const source = readFileSync(join(ROOT, file), 'utf8')
    for (const [, path] of source.matchAll(OWN_IMPORT)) files.add(join(dirname(file), path))
    for (const [, names] of source.matchAll(SDK_IMPORT))
      for (const [, sent, paged] of names.matchAll(/\b(\w+)Command\b|\bpaginate(\w+)/g))
        commands.push({ command: sent ?? paged, file })
    for (const [, command] of source.matchAll(QUEUE_CALL)) commands.push({ command, file })
  }
  return commands
}

import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { onTestFinished } from 'vitest'
import { bundledProgram } from './bundled-program.ts'

/** Call it once in a file. It starts agents in processes of their own, and gives the way to end each. */
export function agentSpawner() {
  const program = bundledProgram('agent-process.ts')

  return async (options: object) => {
    const env = { ...process.env, AGENT_OPTIONS: JSON.stringify(options) }
    const child = spawn(process.execPath, [program()], { env, stdio: ['ignore', 'pipe', 'ignore'] })
    const exited = once(child, 'exit')
    const end = (signal: NodeJS.Signals = 'SIGKILL') => {
      child.kill(signal)
      return exited
    }
    onTestFinished(async () => void (await end()))
    await once(child.stdout, 'data')
    return end
  }
}

import { existsSync } from 'node:fs'
import { join } from 'node:path'
import type { Readable } from 'node:stream'
import { messageOf } from '../../shared/model/log.ts'
import { codeOf } from './errors.ts'
import { startProgram } from './programs.ts'

export const STANDARD_PATH = [
  '/usr/local/sbin',
  '/usr/local/bin',
  '/usr/sbin',
  '/usr/bin',
  '/sbin',
  '/bin',
]
export const TOOL_ENVIRONMENT = { PATH: STANDARD_PATH.join(':') }

const TIMEOUT_MS = 60_000
const LONGEST_OUTPUT = 2 ** 20

export function isInstalled(program: string): boolean {
  return STANDARD_PATH.some((folder) => existsSync(join(folder, program)))
}

/** Runs a short-lived program of the system, and returns its output. It loads while its input is awaited. */
export async function runTool(
  words: string[],
  input: string | Promise<string> = '',
): Promise<string> {
  // If the start throws, nothing else would hear of the input's failure, which would end this process.
  if (typeof input !== 'string') input.catch(() => undefined)
  const tool = startProgram(words, { env: TOOL_ENVIRONMENT, stdio: ['pipe', 'pipe', 'pipe'] })
  const failure = (reason: string): Error => new Error(`${words[0]} failed: ${reason}`)
  let cause: string | undefined
  const cutOff = (why: string): void => {
    cause ??= why
    tool.kill()
    for (const stream of [tool.stdout, tool.stderr]) stream?.destroy()
  }
  const timer = setTimeout(cutOff, TIMEOUT_MS, 'It took too long')
  // One that exits without reading says why by its status.
  const stdin = tool.stdin?.on('error', () => undefined)
  if (typeof input === 'string') stdin?.end(input)
  else
    void input.then(
      (text) => stdin?.end(text),
      (error) => cutOff(messageOf(error)),
    )
  try {
    const reads = [tool.stdout, tool.stderr].map((each) => textOf(each, cutOff))
    const status = await tool.exited.catch((error) => {
      throw failure(codeOf(error) === 'ENOENT' ? 'It is not installed' : messageOf(error))
    })
    const [output = '', complaint = ''] = await Promise.all(reads)
    if (status === 0 && !cause) return output
    throw failure(cause ?? (complaint.trim() || `Its status is ${status}`))
  } finally {
    clearTimeout(timer)
    tool.stdin?.destroy()
  }
}

function textOf(stream: Readable | null, cutOff: (why: string) => void): Promise<string> {
  return new Promise((resolve) => {
    if (!stream) return resolve('')
    let text = ''
    stream.setEncoding('utf8').on('data', (chunk) => {
      text += chunk
      if (text.length > LONGEST_OUTPUT) cutOff('It wrote too much')
    })
    stream.on('error', (error) => cutOff(messageOf(error))).on('close', () => resolve(text))
  })
}

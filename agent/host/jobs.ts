// Programs of the system that may take long, or read and write much.
import type { Readable, Writable } from 'node:stream'
import { finished } from 'node:stream/promises'
import { startProgram } from './programs.ts'
import { TOOL_ENVIRONMENT } from './tools.ts'

const LONGEST_COMPLAINT = 1000

export type Chunks = AsyncIterable<Buffer> | Iterable<Buffer>

export interface JobOptions {
  input?: Chunks
  /** It gets these from 3 on. */
  descriptors?: number[]
}

/**
 * The output of a program, which runs while this is read, and never outlives the agent. However the
 * reading ends, the program has ended by then.
 */
export async function* outputOf(
  command: string[],
  signal: AbortSignal,
  { input = [], descriptors = [] }: JobOptions = {},
): AsyncGenerator<Buffer> {
  signal.throwIfAborted()
  const child = startProgram(['setpriv', '--pdeathsig', 'KILL', '--', ...command], {
    env: TOOL_ENVIRONMENT,
    stdio: ['pipe', 'pipe', 'pipe', ...descriptors],
    detached: true,
  })
  const { stdin, stdout, stderr } = child as { stdin: Writable; stdout: Readable; stderr: Readable }
  let complaint = ''
  let failure: unknown
  // If bwrap alone is killed just after it has forked, its child waits for it for ever, with the pipes.
  const kill = child.killGroup
  const fail = (error: unknown): void => {
    failure ??= error
    kill()
  }
  const exited = child.exited.catch(fail).finally(() => stdin.destroy())
  const closed = finished(stderr, { writable: false })
    .catch(fail)
    .then(() => exited)
  stderr.on('data', (chunk) => {
    complaint = (complaint + chunk).slice(0, LONGEST_COMPLAINT)
  })
  signal.addEventListener('abort', kill)
  const feeding = feed(stdin, input).catch(fail)
  try {
    yield* stdout
    const status = await closed
    await feeding
    signal.throwIfAborted()
    if (failure) throw failure
    if (status !== 0) throw new Error(complaint.trim() || `${command[0]} failed.`)
  } finally {
    signal.removeEventListener('abort', kill)
    kill()
    await Promise.all([closed, feeding])
  }
}

export function runJob(command: string[], signal: AbortSignal): Promise<void> {
  return drain(outputOf(command, signal))
}

export async function drain(chunks: Chunks): Promise<void> {
  for await (const _chunk of chunks);
}

/** Throws what `excess` makes as soon as there are more bytes than `most`. */
export async function* atMost(
  most: number,
  chunks: Chunks,
  excess: () => Error,
): AsyncGenerator<Buffer> {
  let bytes = 0
  for await (const chunk of chunks) {
    bytes += chunk.length
    if (bytes > most) throw excess()
    yield chunk
  }
}

/** A program that stops reading says why by its status. */
async function feed(stdin: Writable, input: Chunks): Promise<void> {
  stdin.on('error', () => undefined)
  for await (const chunk of input) {
    if (await new Promise((resolve) => stdin.write(chunk, resolve))) return
  }
  stdin.end()
}

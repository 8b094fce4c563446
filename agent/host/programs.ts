// Node starts a program by copying its own process, which holds the agent up for several
// milliseconds and then costs a page fault for each page that it writes to. `posix_spawn` does neither.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { accessSync, closeSync, constants as files, statSync } from 'node:fs'
import { Socket } from 'node:net'
import { constants } from 'node:os'
import { join } from 'node:path'
import type { Readable, Writable } from 'node:stream'
import { listenForExits, onExit } from './exits.ts'
import type { Owner } from './files.ts'
import { canSpawn, makePipe, spawnProcess } from './kernel.ts'

const LONGEST_TIMER_MS = 2 ** 31 - 1

export interface ProgramOptions {
  env: NodeJS.ProcessEnv
  /** By the program's descriptors, from 0 on. */
  stdio: (number | 'pipe' | 'ignore')[]
  cwd?: string
  /** In a session of its own. */
  detached?: boolean
  user?: Owner
}

export interface Program {
  /** Each is there if it was asked for as a pipe. */
  stdin: Writable | null
  stdout: Readable | null
  stderr: Readable | null
  /** Its status as a shell gives it. Rejects, as with ENOENT, if it could not be started. */
  exited: Promise<number>
  /** It does nothing after the exit. */
  kill(): void
  /** The same for a detached program, with all that is still in its process group. */
  killGroup(): void
  /** Lets this process end before the program does. */
  unref(): void
}

/** It may also throw at once, as when no process or descriptor is left. */
export function startProgram(words: string[], options: ProgramOptions): Program {
  const file = locate(words[0] ?? '', options.env)
  // Node also has the words for a program that is missing or cannot be run.
  const isPlain = file !== undefined && !options.user && canSpawn()
  return isPlain ? startDirectly(file, words, options) : startByNode(words, options)
}

function locate(program: string, { PATH = '' }: NodeJS.ProcessEnv): string | undefined {
  const places = program.includes('/') ? [program] : PATH.split(':').map((at) => join(at, program))
  return places.find((place) => place.startsWith('/') && isProgram(place))
}

function isProgram(path: string): boolean {
  try {
    if (!statSync(path, { throwIfNoEntry: false })?.isFile()) return false
    accessSync(path, files.X_OK)
    return true
  } catch {
    return false
  }
}

function startDirectly(file: string, words: string[], options: ProgramOptions): Program {
  const { env, stdio, cwd = '/', detached = false } = options
  const pipes: { near: number; far: number }[] = []
  let pid: number
  try {
    const descriptors = stdio.map((each, index) => {
      if (each !== 'pipe') return each === 'ignore' ? undefined : each
      const { reading, writing } = makePipe()
      pipes[index] = index === 0 ? { near: writing, far: reading } : { near: reading, far: writing }
      return pipes[index].far
    })
    const variables = Object.entries(env).flatMap(([name, value]) =>
      value === undefined ? [] : `${name}=${value}`,
    )
    listenForExits()
    pid = spawnProcess({ file, words, variables, descriptors, cwd, detached })
  } catch (error) {
    for (const { near } of pipes.flat()) closeSync(near)
    throw error
  } finally {
    for (const { far } of pipes.flat()) closeSync(far)
  }
  const [stdin = null, stdout = null, stderr = null] = pipes.map(
    ({ near }, index) => new Socket({ fd: near, readable: index > 0, writable: index === 0 }),
  )
  return { stdin, stdout, stderr, ...follow(pid) }
}

function follow(pid: number): Pick<Program, 'exited' | 'kill' | 'killGroup' | 'unref'> {
  // Listening for a signal does not keep Node running.
  const hold = setInterval(() => undefined, LONGEST_TIMER_MS)
  let hasExited = false
  const exited = new Promise<number>((resolve) =>
    onExit(pid, (status) => {
      hasExited = true
      clearInterval(hold)
      resolve(status)
    }),
  )
  return {
    exited,
    kill: () => void (hasExited || process.kill(pid, 'SIGKILL')),
    killGroup: () => void (hasExited || process.kill(-pid, 'SIGKILL')),
    unref: () => clearInterval(hold),
  }
}

function startByNode([program = '', ...args]: string[], options: ProgramOptions): Program {
  const { user, cwd = '/', ...rest } = options
  const child = spawn(program, args, { ...user, cwd, ...rest })
  const exited = once(child, 'exit').then(
    ([code, signal]): number => code ?? 128 + constants.signals[signal as NodeJS.Signals],
  )
  const { stdin, stdout, stderr } = child
  const kill = (): void => void child.kill('SIGKILL')
  const killGroup = (): void => {
    if (child.pid && child.exitCode === null && !child.signalCode)
      process.kill(-child.pid, 'SIGKILL')
  }
  return { stdin, stdout, stderr, exited, kill, killGroup, unref: () => child.unref() }
}

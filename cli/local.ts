import { readdir, readFile } from 'node:fs/promises'
import type { Connection } from '../local/connection.ts'
import { DataDirectory } from '../local/data-directory.ts'
import { type Examples, RELEASES_PATH } from '../local/front.ts'
import { startLocal } from '../local/local.ts'
import { shellWord } from '../local/shell.ts'
import { runUntilStopped, terminalLog } from './daemon.ts'
import { leaveRoomForBuffers } from './heap.ts'
import { findTarget } from './session/target.ts'

export interface LocalFlags {
  data: string
  port: number
  listen: string
  agent: boolean
}

export function runLocal({ data, ...flags }: LocalFlags): Promise<void> {
  return runUntilStopped(async (signal) => {
    leaveRoomForBuffers()
    const directory = new DataDirectory(data)
    const examples = await readExamples()
    const consoleFiles = new URL('console/', import.meta.url)
    const options = { ...flags, directory, examples, consoleFiles, log: terminalLog }
    const local = await startLocal(options, signal)
    console.log(welcome(local.connection, directory))
    return local
  })
}

/** The build puts them beside this module. */
async function readExamples(): Promise<Examples> {
  const here = new URL('.', import.meta.url)
  const examples: Examples = new Map()
  for (const name of await readdir(here)) {
    if (name.endsWith('.tar.gz')) examples.set(name, await readFile(new URL(name, here)))
  }
  return examples
}

function welcome({ url, tls_url, ca, socket }: Connection, directory: DataDirectory): string {
  return `Berth is ready.

  Console  ${url}/console/ (sign in with the token)
  Token    cat ${shellWord(directory.path('token'))}
  URL      ${url}
  HTTPS    ${tls_url} (trust ${ca})
  lxc      lxc remote add berth ${shellWord(`unix:${socket}`)}

Next, in another terminal, run the example release:

${firstSteps(url, directory).join('\n')}
`
}

function firstSteps(url: string, directory: DataDirectory): string[] {
  const berth = process.env.npm_package_name === 'berth' ? 'npm run -s berth --' : 'berth'
  const hello = `${url}${RELEASES_PATH}/hello.tar.gz`
  return [
    ...(isFoundUnaided(url) ? [] : [`. ${shellWord(directory.path('env'))}`]),
    `${berth} computer supply local ${hello}`,
    `${berth} instance request web ${hello}`,
    `${berth} --help`,
  ].map((line) => `  ${line}`)
}

function isFoundUnaided(url: string): boolean {
  try {
    return findTarget(process, undefined).url === url
  } catch {
    return false
  }
}

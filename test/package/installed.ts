import { execFile } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { expect } from 'vitest'
import { publishedUrl, startLocal, testDirectory, visit } from '../support/berth-process.ts'
import { instanceBody, WAIT } from '../support/client.ts'

export const ROOT = join(import.meta.dirname, '../..')
/** An installation from git installs all that the build needs, and builds. */
export const PATIENCE = 900_000

export async function run(cwd, [command, ...args], env = {}) {
  return (await promisify(execFile)(command, args, { cwd, env: { ...process.env, ...env } })).stdout
}

export function npm(cwd, ...args) {
  const flags = ['--prefer-offline', '--no-audit', '--no-update-notifier']
  return run(cwd, ['npm', ...args, ...flags], {
    NODE_EXTRA_CA_CERTS: process.env.REGISTRY_CA_CERTS,
  })
}

/** `command` is the link that npm made, and `home` the package's directory. */
export async function expectMainJob(command, home) {
  const local = await startLocal(await testDirectory(), { command: [command] })
  const { api, computer, hello, connection } = local
  await api.post(`${computer}/supply`, { software_release: hello }, WAIT)
  const body = instanceBody('web', hello, { parameter: { name: 'stranger' } })
  const { headers } = await api.post('/api/v1/instance', body, WAIT)
  const url = await publishedUrl(api, headers.get('Location'))
  expect((await visit(url)).text).toBe('Hello, stranger!\n')

  const page = await (await fetch(`${connection.url}/console/`)).text()
  expect(page).toBe(readFileSync(join(home, 'dist/console/index.html'), 'utf8'))
  // The main job does not load the addon, which is for containers' files.
  expect(createRequire(join(home, 'dist/berth.js'))('koffi').sizeof('int32')).toBe(4)
  return local
}

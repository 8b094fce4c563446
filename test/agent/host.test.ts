import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { chmod, mkdir, readdir, stat, symlink, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises'
import { expect, onTestFinished, test, vi } from 'vitest'
import { writeFileAtomic } from '../../agent/host/files.ts'
import { outputOf } from '../../agent/host/jobs.ts'
import { lockDirectory } from '../../agent/host/lock.ts'
import { treeOf } from '../../agent/host/process-tree.ts'
import { identify, isAlive, readProcFile } from '../../agent/host/processes.ts'
import { removeIfSmall, removeTree } from '../../agent/host/remove.ts'
import { runTool } from '../../agent/host/tools.ts'
import { scratchDirectory, textOf } from './support/host.ts'

test('a directory is locked under all its names, and no other is', async () => {
  const [dir, other] = [await scratchDirectory(), await scratchDirectory()]
  await symlink(dir, join(other, 'alias'))
  const unlock = await lockDirectory(dir)
  await expect(lockDirectory(join(other, 'alias'))).rejects.toThrow('is in use')
  await (await lockDirectory(other))()
  await unlock()
  await (await lockDirectory(dir))()
})

test('an atomic write replaces the file, and a failed one leaves nothing', async () => {
  const dir = await scratchDirectory()
  await writeFileAtomic(join(dir, 'file'), 'old', 0o644)
  await writeFileAtomic(join(dir, 'file'), 'new', 0o660)
  expect(await textOf(join(dir, 'file'))).toBe('new')
  expect((await stat(join(dir, 'file'))).mode & 0o777).toBe(0o660)
  await mkdir(join(dir, 'folder'))
  await expect(writeFileAtomic(join(dir, 'folder'), '', 0o600)).rejects.toThrow()
  expect((await readdir(dir)).sort()).toEqual(['file', 'folder'])
})

test('a pid that was reused, or is from another boot, is not the same process', () => {
  const self = identify(process.pid)
  expect(isAlive(self)).toBe(true)
  expect(isAlive({ ...self, startTime: self.startTime - 1 })).toBe(false)
  expect(isAlive({ ...self, bootId: 'another' })).toBe(false)
})

test("a zombie is dead, and a reused pid's session is not a service's tree", async () => {
  const script = 'sleep 600 & echo $!; exec sleep 600'
  const parent = spawn('/bin/sh', ['-c', script], { detached: true })
  onTestFinished(() => void process.kill(-parent.pid, 'SIGKILL'))
  const child = identify(Number(String(await once(parent.stdout, 'data'))))
  const leader = identify(parent.pid)
  expect(treeOf(leader, 1)()).toHaveLength(2)
  expect(treeOf({ ...leader, startTime: leader.startTime - 1 }, 1)()).toEqual([])

  await expect.poll(() => readProcFile(parent.pid, 'comm')).toBe('sleep\n')
  process.kill(child.pid, 'SIGKILL')
  await expect.poll(() => readProcFile(child.pid, 'stat')).toContain(') Z ')
  expect(isAlive(child)).toBe(false)
  expect(identify(child.pid)).toBeUndefined()
})

test('a tree is removed however it was made, and its links are not followed', async () => {
  const dir = await scratchDirectory()
  const [tree, outside] = [join(dir, 'tree'), join(dir, 'outside')]
  await mkdir(join(tree, 'closed'), { recursive: true })
  await mkdir(outside, { mode: 0o755 })
  await writeFile(join(outside, 'kept'), '')
  await symlink(outside, join(tree, 'closed', 'link'))
  await writeFile(Buffer.concat([Buffer.from(`${tree}/`), Buffer.from([0xff])]), '')
  await chmod(join(tree, 'closed'), 0)
  const nest = `for (let i = 0; i < 40; i++) { fs.mkdirSync(name); process.chdir(name) }`
  execFileSync(process.execPath, ['-e', `const name = 'd'.repeat(200); ${nest}`], { cwd: tree })
  await removeTree(tree)
  expect((await readdir(dir, { recursive: true })).sort()).toEqual(['outside', 'outside/kept'])
})

test('a small tree is removed without following its links, and a larger one is left as it is', async () => {
  const dir = await scratchDirectory()
  for (const [name, files] of Object.entries({ outside: 1, small: 3, large: 100 })) {
    await mkdir(join(dir, name, 'folder'), { recursive: true })
    for (let n = 0; n < files; n++) await writeFile(join(dir, name, 'folder', `${n}`), '')
  }
  await symlink(join(dir, 'outside'), join(dir, 'small', 'link'))
  expect(await removeIfSmall(join(dir, 'small'))).toBe(true)
  expect(await removeIfSmall(join(dir, 'large'))).toBe(false)
  expect((await readdir(dir)).sort()).toEqual(['large', 'outside'])
  expect(await readdir(join(dir, 'large', 'folder'))).toHaveLength(100)
  expect(await readdir(join(dir, 'outside', 'folder'))).toEqual(['0'])
})

test("a tool whose input fails is ended, and its error is the input's", async () => {
  expect(await runTool(['cat'], sleep(10, 'late'))).toBe('late')
  const failed = runTool(['cat'], Promise.reject(new Error('No link')))
  await expect(failed).rejects.toThrow('cat failed: No link')
})

test('a tool that cannot be started leaves no failure of its input unhandled', async () => {
  const unhandled = vi.fn()
  process.on('unhandledRejection', unhandled)
  onTestFinished(() => void process.off('unhandledRejection', unhandled))
  const tooLong = ['cat', 'x'.repeat(2 ** 22)]
  await expect(runTool(tooLong, Promise.reject(new Error('No link')))).rejects.toThrow('E2BIG')
  await nextTurn()
  expect(unhandled).not.toHaveBeenCalled()
})

test('an aborted job ends, also if a child of its own holds its output', async () => {
  const abort = new AbortController()
  const reading = async () => {
    for await (const _ of outputOf(['sh', '-c', 'sleep 600 & echo forked; wait'], abort.signal))
      abort.abort(new Error('Enough'))
  }
  await expect(reading()).rejects.toThrow('Enough')
})

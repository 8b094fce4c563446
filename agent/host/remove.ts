import { randomUUID } from 'node:crypto'
import { lstatSync, readdirSync } from 'node:fs'
import { chmod, lstat, readdir, rename, rmdir, unlink } from 'node:fs/promises'
import { ignoreMissing } from './errors.ts'
import { together } from './together.ts'
import { isRoot } from './users.ts'

/** Well below PATH_MAX, so that one more name always fits. */
const LONGEST_PATH = 3000
/** Of a tree that is looked at in one go. */
const FEW = { entries: 64, directoryBytes: 4096 }
const SLASH = Buffer.from('/')

/**
 * Removes what a workload or an archive made, which `fs.rm` cannot always: directories that are
 * read-only, or nested deeper than a path may be long. It follows no links. Nothing else may be
 * changing the tree.
 */
export async function removeTree(top: string): Promise<void> {
  if (await removeIfSmall(top)) return
  const stats = await lstat(top).catch(ignoreMissing)
  if (!stats) return
  if (!stats.isDirectory()) return unlink(top)

  // Paths are bytes, since names need not be UTF-8.
  const remove = async (directory: Buffer): Promise<void> => {
    await chmod(directory, 0o700)
    if (directory.length > LONGEST_PATH) {
      const nearer = Buffer.from(`${top}/${randomUUID()}`)
      await rename(directory, nearer)
      return remove(nearer)
    }
    for (const name of await readdir(directory, { encoding: 'buffer' })) {
      const path = Buffer.concat([directory, SLASH, name])
      await ((await lstat(path)).isDirectory() ? remove(path) : unlink(path))
    }
    await rmdir(directory)
  }
  await remove(Buffer.from(top))
}

/** In a few steps, each with many calls at once. False, with nothing done, unless the tree is small and plain. */
export async function removeIfSmall(top: string): Promise<boolean> {
  const levels = survey(top)
  for (const level of levels?.reverse() ?? []) {
    await together(...level.map(({ path, isDirectory }) => (isDirectory ? rmdir : unlink)(path)))
  }
  return levels !== undefined
}

/** Its entries by their depth. Undefined if they are many, closed to their owner, or on another file system. */
function survey(top: string): { path: Buffer; isDirectory: boolean }[][] | undefined {
  const levels = []
  try {
    const { dev } = lstatSync(top)
    for (let paths = [Buffer.from(top)], count = 1; paths.length > 0; count += paths.length) {
      if (count > FEW.entries) return undefined
      const level = paths.map((path) => ({ path, stats: lstatSync(path) }))
      const folders = level.filter(({ stats }) => stats.isDirectory())
      const isPlain = folders.every(
        ({ stats }) =>
          stats.dev === dev &&
          (isRoot() || (stats.mode & 0o700) === 0o700) &&
          stats.size <= FEW.directoryBytes,
      )
      if (!isPlain) return undefined
      levels.push(level.map(({ path, stats }) => ({ path, isDirectory: stats.isDirectory() })))
      paths = folders.flatMap(({ path }) =>
        readdirSync(path, 'buffer').map((name) => Buffer.concat([path, SLASH, name])),
      )
    }
    return levels
  } catch {
    // The general way copes with it, or says what is wrong.
    return undefined
  }
}

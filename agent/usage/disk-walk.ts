import fs, { closeSync, constants, type Dir, fstatSync, opendirSync, type Stats } from 'node:fs'
import { promisify } from 'node:util'

// These cost less than those of `fs/promises`.
const [lstat, open] = [promisify(fs.lstat), promisify(fs.open)]

const BLOCK_BYTES = 512
const NAMES_PER_READ = 256
const ONLY_A_DIRECTORY = constants.O_RDONLY | constants.O_DIRECTORY | constants.O_NOFOLLOW

/** Paths are Latin-1, which keeps every byte of a name that is not UTF-8. */
const bytesOf = (path: string): Buffer => Buffer.from(path, 'latin1')

interface Found {
  path: string
  inode: number
}

/**
 * Yields the space that each entry of a tree takes, so that the caller sets the pace. It follows
 * no links, stays on one file system, and passes over what it cannot read.
 */
export async function* walkDisk(top: string): AsyncGenerator<number, void> {
  const root = await lstat(top).catch(() => undefined)
  if (!root) return
  yield spaceOf(root)
  const pending = [{ path: Buffer.from(top).toString('latin1'), inode: root.ino }]
  for (let directory = pending.pop(); directory; directory = pending.pop()) {
    // Opening is work too, even where it finds nothing.
    yield 0
    for await (const [name, stats] of entriesOf(directory, root.dev)) {
      const counts = stats?.dev === root.dev
      if (counts && stats.isDirectory()) {
        pending.push({ path: `${directory.path}/${name}`, inode: stats.ino })
      }
      yield counts ? spaceOf(stats) : 0
    }
  }
}

/** Each name of a file bears its share. */
function spaceOf(stats: Stats): number {
  return (stats.blocks * BLOCK_BYTES) / (stats.isDirectory() ? 1 : Math.max(1, stats.nlink))
}

/**
 * Goes by descriptor, since the workload may put a link in a directory's place at any time. Waking a
 * thread costs more than a call does, so only the calls that may wait for the disk are given to one.
 */
async function* entriesOf(
  { path, inode }: Found,
  device: number,
): AsyncGenerator<[name: string, stats: Stats | undefined]> {
  const fd = await open(bytesOf(path), ONLY_A_DIRECTORY).catch(() => undefined)
  if (fd === undefined) return
  let listing: Dir | undefined
  try {
    const { ino, dev } = fstatSync(fd)
    if (ino !== inode || dev !== device) return
    const held = `/proc/self/fd/${fd}`
    listing = opendirSync(held, { encoding: 'latin1', bufferSize: NAMES_PER_READ })
    for (let count = 0; ; count++) {
      // Any other read finds a name in the buffer, or the end that left the buffer short.
      const entry = count % NAMES_PER_READ === 0 ? await listing.read() : listing.readSync()
      if (!entry) return
      yield [entry.name, await lstat(bytesOf(`${held}/${entry.name}`)).catch(() => undefined)]
    }
  } catch {
    // It was removed or closed to this user while it was being read.
  } finally {
    listing?.closeSync()
    closeSync(fd)
  }
}

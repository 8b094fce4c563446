import { randomUUID } from 'node:crypto'
import { createReadStream } from 'node:fs'
import { type FileHandle, link, mkdir, open, rm, stat } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { codeOf, ignoreMissing } from '../../agent/host/errors.ts'
import { ensureDirectory, syncPath } from '../../agent/host/files.ts'
import { runTool } from '../../agent/host/tools.ts'
import type { ByteRange } from '../../shared/cloud/blobs.ts'
import { BATCH_BYTES, writeForSync } from '../../shared/model/chunks.ts'

/** Neither half starts with a dot, so no key leaves the directory or names `INCOMING`. */
const KEY = /^[\w-][\w.-]*\/[\w-][\w.-]*$/
const INCOMING = '.incoming'

type Chunks = AsyncIterable<Uint8Array> | Iterable<Uint8Array>

/** A directory in which each blob is whole or absent, also after a power cut. */
export class BlobFiles {
  /** Only to read, as beside a running Berth. To write, `open` it. */
  constructor(private readonly root: string) {}

  /** Removes the uploads that the last process left unfinished. */
  static async open(root: string): Promise<BlobFiles> {
    await ensureDirectory(root, 0o700)
    await rm(join(root, INCOMING), { recursive: true, force: true })
    await mkdir(join(root, INCOMING), 0o700)
    await syncPath(dirname(root))
    return new BlobFiles(root)
  }

  /** False if the key has been written. Keeps nothing if `chunks` fails. */
  write(key: string, chunks: Chunks): Promise<boolean> {
    return this.add(key, async (temporary) => {
      const file = await open(temporary, 'wx', 0o600)
      await writeForSync(file, chunks)
        .then(() => file.sync())
        .finally(() => file.close())
      return true
    })
  }

  /** Names a file that was made without a name. Also false if it cannot be, as from another disk. */
  adopt(key: string, file: FileHandle): Promise<boolean> {
    return this.add(key, async (temporary) => {
      // Node's own `link` would not follow this path.
      const linking = runTool(['ln', '--logical', `/proc/${process.pid}/fd/${file.fd}`, temporary])
      const isLinked = await linking.then(
        () => true,
        () => false,
      )
      if (isLinked) await file.sync()
      return isLinked
    })
  }

  async sizeOf(key: string): Promise<number | undefined> {
    return (await stat(this.pathOf(key)).catch(ignoreMissing))?.size
  }

  async *read(key: string, range?: ByteRange): AsyncGenerator<Uint8Array> {
    if (range && range.end <= range.start) return
    const bounds = range && { start: range.start, end: range.end - 1 }
    yield* createReadStream(this.pathOf(key), { ...bounds, highWaterMark: BATCH_BYTES })
  }

  async delete(key: string): Promise<void> {
    await rm(this.pathOf(key), { force: true })
  }

  /** `make` puts a synced file at the path, or gives false. */
  private async add(key: string, make: (temporary: string) => Promise<boolean>): Promise<boolean> {
    const path = this.pathOf(key)
    const temporary = join(this.root, INCOMING, randomUUID())
    try {
      if (!(await make(temporary))) return false
      await mkdir(dirname(path), { recursive: true, mode: 0o700 })
      // Unlike a rename, a link never replaces a file.
      await link(temporary, path)
    } catch (error) {
      if (codeOf(error) === 'EEXIST') return false
      throw error
    } finally {
      await rm(temporary, { force: true })
    }
    await Promise.all([syncPath(dirname(path)), syncPath(this.root)])
    return true
  }

  private pathOf(key: string): string {
    if (!KEY.test(key)) throw new Error(`${JSON.stringify(key)} is not the key of a blob.`)
    return join(this.root, key)
  }
}

import { randomBytes } from 'node:crypto'
import fs from 'node:fs'
import { chmod, mkdir, readFile, rename, rm } from 'node:fs/promises'
import { dirname } from 'node:path'
import { promisify } from 'node:util'
import type { z } from 'zod'
import { messageOf } from '../../shared/model/log.ts'
import { ignoreMissing } from './errors.ts'

// By plain descriptors. With a `FileHandle`, a write would go to the thread pool twice as often.
const open = promisify(fs.open)
const writeFile = promisify(fs.writeFile)
const fsync = promisify(fs.fsync)

const { O_WRONLY, O_CREAT, O_EXCL, O_SYNC } = fs.constants
const NEW_AND_SYNCED = O_WRONLY | O_CREAT | O_EXCL | O_SYNC

export interface Owner {
  uid: number
  gid: number
}

/** Even after a power cut, the file holds all of its old content or all of the new. */
export async function writeFileAtomic(
  path: string,
  data: string | Uint8Array,
  mode: number,
  owner?: Owner,
): Promise<void> {
  const temporary = `${path}.${randomBytes(6).toString('hex')}.tmp`
  try {
    const fd = await open(temporary, NEW_AND_SYNCED, mode)
    try {
      if (owner) fs.fchownSync(fd, owner.uid, owner.gid)
      fs.fchmodSync(fd, mode)
      await (data.length > 0 ? writeFile(fd, data) : fsync(fd))
    } finally {
      fs.closeSync(fd)
    }
    await rename(temporary, path)
  } catch (error) {
    await rm(temporary, { force: true })
    throw error
  }
  await syncPath(dirname(path))
}

export async function syncPath(path: string | Buffer): Promise<void> {
  const fd = fs.openSync(path, 'r')
  await fsync(fd).finally(() => fs.closeSync(fd))
}

/** Writes state that only this user may read. */
export function writeJson(path: string, value: unknown): Promise<void> {
  return writeFileAtomic(path, `${JSON.stringify(value)}\n`, 0o600)
}

/** Undefined when the file is missing. */
export async function readJson<T>(path: string, schema: z.ZodType<T>): Promise<T | undefined> {
  const text = await readFile(path, 'utf8').catch(ignoreMissing)
  return text === undefined ? undefined : parseJson(path, text, schema)
}

/** The same, for a small file whose content must be known without a wait. */
export function readJsonSync<T>(path: string, schema: z.ZodType<T>): T | undefined {
  const text = readTextSync(path)
  return text === undefined ? undefined : parseJson(path, text, schema)
}

/** Undefined when the file is missing. */
export function readTextSync(path: string): string | undefined {
  try {
    return fs.readFileSync(path, 'utf8')
  } catch (error) {
    return ignoreMissing(error)
  }
}

export function parseJson<T>(path: string, text: string, schema: z.ZodType<T>): T {
  try {
    return schema.parse(JSON.parse(text))
  } catch (cause) {
    const detail = cause instanceof SyntaxError ? messageOf(cause) : 'unexpected content'
    throw new Error(`${path} is damaged: ${detail.replace(/\s+/g, ' ')}`, { cause })
  }
}

/** Leaves the directory with exactly this mode, whatever the umask. */
export async function ensureDirectory(path: string, mode: number): Promise<void> {
  await mkdir(path, { recursive: true, mode })
  await chmod(path, mode)
}

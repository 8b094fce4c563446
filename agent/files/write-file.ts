// A file is touched only when all of its new bytes have arrived.
import { constants } from 'node:fs'
import { type FileHandle, unlink } from 'node:fs/promises'
import { writeChunks, writeForSync } from '../../shared/model/chunks.ts'
import type { Chunks } from '../host/jobs.ts'
import { type Attributes, setAttributes } from './attributes.ts'
import { rangeOf } from './contents.ts'
import { requireRoom } from './file-systems.ts'
import type { Inode } from './inode.ts'
import { makeFile, orDiscard, renameIn, temporarySlot } from './names.ts'
import { pathTo, type Slot } from './resolve.ts'
import type { Upload } from './upload.ts'

const { O_APPEND, O_RDWR, O_WRONLY } = constants
const MOST_IN_MEMORY = 2 ** 20

type Range = (start: number, end: number) => Chunks

/** Writes beside the name, and then takes it over. */
export async function replaceFile(
  slot: Slot,
  upload: Upload,
  attributes: Attributes,
): Promise<void> {
  await requireRoom(slot.directory.handle, upload.size)
  const aside = temporarySlot(slot)
  const file = await makeFile(aside, O_WRONLY, { ...attributes, mode: 0o600 })
  try {
    await orDiscard(aside, async () => {
      await writeForSync(file, upload)
      await setAttributes(file, attributes)
      await file.sync()
      upload.requireWanted()
      await renameIn(slot.directory.root, pathTo(aside), pathTo(slot))
    })
  } finally {
    await file.close()
  }
}

/** For an append, which must keep the file that others have open, and for a name that cannot be taken. */
export async function writeInPlace(
  slot: Slot,
  inode: Inode,
  upload: Upload,
  attributes: Attributes,
  append: boolean,
): Promise<void> {
  const { size } = upload
  const file = await inode.openFile(O_WRONLY | (append ? O_APPEND : 0))
  try {
    await spooled(slot, upload, attributes, async (range) => {
      const oldSize = (await file.stat()).size
      const overlap = append ? 0 : Math.min(oldSize, size)
      await requireRoom(file, size - overlap)
      upload.requireWanted()
      // What needs new room goes first, while cutting it off still restores the old file.
      await extend(file, range(overlap, size), oldSize)
      await writeChunks(file, range(0, overlap), 0)
      if (!append) await file.truncate(size)
    })
    await setAttributes(file, attributes)
    await file.sync()
  } finally {
    await file.close()
  }
}

async function extend(file: FileHandle, chunks: Chunks, oldSize: number): Promise<void> {
  try {
    await writeChunks(file, chunks, oldSize)
  } catch (error) {
    await file.truncate(oldSize)
    throw error
  }
}

/** Gathers the upload: in memory, or in a file without a name. */
async function spooled(
  beside: Slot,
  upload: Upload,
  owner: Attributes,
  use: (range: Range) => Promise<void>,
): Promise<void> {
  if (upload.size <= MOST_IN_MEMORY) {
    const bytes = await upload.whole()
    return use((start, end) => [bytes.subarray(start, end)])
  }
  await requireRoom(beside.directory.handle, upload.size)
  const aside = temporarySlot(beside)
  const spool = await makeFile(aside, O_RDWR, { ...owner, mode: 0o600 })
  try {
    await unlink(pathTo(aside))
    await writeChunks(spool, upload, 0)
    await use((start, end) => rangeOf(spool, start, end))
  } finally {
    await spool.close()
  }
}

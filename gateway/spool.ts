import { randomUUID } from 'node:crypto'
import { constants } from 'node:fs'
import { type FileHandle, open, unlink } from 'node:fs/promises'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import { BATCH_BYTES, type OpenFile, writeChunks, writeForSync } from '../shared/model/chunks.ts'
import { limits } from '../shared/model/limits.ts'
import { messageOf } from '../shared/model/log.ts'
import { type Failure, failure } from './answers.ts'

const O_TMPFILE = 0o20000000 | constants.O_DIRECTORY

export interface SpooledFile {
  size: number
  handle: FileHandle
  read(): Readable
}

export interface SpoolPlace {
  directory: string
  /** The blob store takes the files as they are and syncs them, so the disk may as well begin early. */
  isKept?: boolean
}

export function tooLarge(mostBytes: number): Failure {
  return failure(413, `A file may have at most ${mostBytes} bytes.`)
}

/** Holds one request's files on disk, since a signed URL needs the size before the first byte. */
export class Spool {
  private readonly opened: Promise<FileHandle>[] = []

  constructor(
    private readonly place: SpoolPlace,
    private readonly mostBytes: number = limits.blobBytes,
  ) {}

  async add(chunks: AsyncIterable<Buffer>): Promise<SpooledFile> {
    const opening = openNameless(this.place.directory)
    this.opened.push(opening)
    const file = await opening.catch(diskFailure)
    const disk: OpenFile = {
      writev: (buffers, position) => file.writev(buffers, position).catch(diskFailure),
      datasync: () => file.datasync().catch(diskFailure),
    }
    const write = this.place.isKept ? writeForSync : writeChunks
    const size = await write(disk, atMost(this.mostBytes, chunks))
    return { size, handle: file, read: () => Readable.from(contentOf(file), { objectMode: false }) }
  }

  async discard(): Promise<void> {
    await Promise.allSettled(this.opened.map(async (file) => (await file).close()))
  }
}

async function* atMost(mostBytes: number, chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let size = 0
  for await (const chunk of chunks) {
    size += chunk.length
    if (size > mostBytes) throw tooLarge(mostBytes)
    yield chunk
  }
}

/** With no name, the file is gone however this process ends. */
function openNameless(directory: string): Promise<FileHandle> {
  return open(directory, O_TMPFILE | constants.O_RDWR, 0o600).catch(() => openUnlinked(directory))
}

/** Any file system can do this, but such a file can never be given a name again. */
async function openUnlinked(directory: string): Promise<FileHandle> {
  const path = join(directory, `berth-spool-${randomUUID()}`)
  const file = await open(path, 'wx+', 0o600)
  await unlink(path)
  return file
}

/** Not the handle's own stream, which would keep it from closing if it were left half read. */
async function* contentOf(file: FileHandle): AsyncGenerator<Buffer> {
  for (let position = 0; ; ) {
    const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(BATCH_BYTES), { position })
    if (bytesRead === 0) return
    position += bytesRead
    yield buffer.subarray(0, bytesRead)
  }
}

function diskFailure(error: unknown): never {
  throw failure(507, `The gateway cannot hold the upload: ${messageOf(error)}`)
}

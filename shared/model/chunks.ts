/** Enough that a call's own cost is lost beside that of its bytes. */
export const BATCH_BYTES = 512 * 1024
/** A slow sender's chunks may be single bytes, each of which takes some hundred to hold. */
const BATCH_CHUNKS = 1024
const WRITE_BACK_BYTES = 4 * 2 ** 20

/**
 * Gathers the next batch while `write` works on one. Its calls do not overlap, and however this ends,
 * none is under way by then.
 */
export async function writeInBatches<T extends Uint8Array>(
  chunks: AsyncIterable<T> | Iterable<T>,
  write: (batch: T[]) => Promise<void>,
): Promise<void> {
  const batch: T[] = []
  let bytes = 0
  let writing: Promise<void> | undefined
  try {
    for await (const chunk of chunks) {
      batch.push(chunk)
      bytes += chunk.length
      if (bytes < BATCH_BYTES && batch.length < BATCH_CHUNKS) continue
      await writing
      writing = write(batch.splice(0))
      // Its failure is heard of before the next write.
      writing.catch(() => undefined)
      bytes = 0
    }
  } finally {
    await writing
  }
  await write(batch)
}

/** What a file handle of Node's has. */
export interface OpenFile {
  writev(buffers: Uint8Array[], position: number): Promise<{ bytesWritten: number }>
  datasync(): Promise<void>
}

/** A write may take only a part, as on a disk that is filling up. Returns the position after it. */
export async function writeBatch(
  file: Pick<OpenFile, 'writev'>,
  batch: Uint8Array[],
  start: number,
): Promise<number> {
  let position = start
  for (let rest = batch.filter(({ length }) => length > 0); rest.length > 0; ) {
    let { bytesWritten } = await file.writev(rest, position)
    position += bytesWritten
    rest = rest.flatMap((chunk) => {
      const taken = Math.min(bytesWritten, chunk.length)
      bytesWritten -= taken
      return taken < chunk.length ? [chunk.subarray(taken)] : []
    })
  }
  return position
}

/** Returns the position after them. */
export async function writeChunks(
  file: OpenFile,
  chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  start = 0,
): Promise<number> {
  let position = start
  await writeInBatches(chunks, async (batch) => {
    position = await writeBatch(file, batch, position)
  })
  return position
}

/** For a file that is synced next. The disk works while the bytes arrive, and leaves little for then. */
export async function writeForSync(
  file: OpenFile,
  chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
): Promise<number> {
  let [position, syncedUpTo] = [0, 0]
  let syncing: Promise<void> | undefined
  try {
    await writeInBatches(chunks, async (batch) => {
      position = await writeBatch(file, batch, position)
      if (syncing || position - syncedUpTo < WRITE_BACK_BYTES) return
      syncedUpTo = position
      // The kernel tells of a failure only once, so one that has failed stays, and is awaited below.
      syncing = file.datasync().then(() => {
        syncing = undefined
      })
      syncing.catch(() => undefined)
    })
  } finally {
    await syncing
  }
  return position
}

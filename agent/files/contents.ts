import type { FileHandle } from 'node:fs/promises'
import { BATCH_BYTES, writeBatch } from '../../shared/model/chunks.ts'
import { Fault } from '../drivers/entrance.ts'

/** Exactly these bytes, even if the file has grown. */
export async function* rangeOf(
  file: FileHandle,
  start: number,
  end: number,
): AsyncGenerator<Buffer> {
  for (let position = start; position < end; ) {
    const buffer = Buffer.allocUnsafe(Math.min(BATCH_BYTES, end - position))
    const { bytesRead } = await file.read(buffer, 0, buffer.length, position)
    if (bytesRead === 0) throw new Fault('failed', 'The file shrank while it was being read.')
    position += bytesRead
    yield buffer.subarray(0, bytesRead)
  }
}

/** A file that is open for appending takes the bytes at its end, whatever the position. */
export async function writeAt(file: FileHandle, bytes: Buffer, position: number): Promise<void> {
  await writeBatch(file, [bytes], position)
}

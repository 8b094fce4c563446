// How V8 sizes the heap of each command that runs for long.
import { getHeapStatistics, setFlagsFromString } from 'node:v8'

const ROOM_BYTES = 64 * 2 ** 20

/** An agent mostly waits, but after a burst of work V8 would keep tens of megabytes for the next. */
export function keepHeapSmall(): void {
  setFlagsFromString('--semi-space-growth-factor=1')
  // It gives them back in three full collections in a row, of which the first does nearly all.
  // The V8 of later Nodes does not know this flag.
  if (process.versions.node.startsWith('20.')) setFlagsFromString('--memory-reducer-single-gc')
}

/**
 * V8 lets 32 MB of spent buffers gather before a minor collection, and counts them against the old
 * generation's limit. Once it has set that limit closer than this, as it does for a heap that hardly
 * grows, a stream of bytes keeps it marking the whole heap without pause, and takes twice as long.
 * Call this when the command's code has loaded, since the room can only be given as a share of that.
 */
export function leaveRoomForBuffers(): void {
  const percent = Math.ceil((100 * ROOM_BYTES) / getHeapStatistics().used_heap_size)
  setFlagsFromString(`--heap-growing-percent=${percent}`)
}

import { lstat } from 'node:fs/promises'

/** The real one goes by descriptors, on threads whose timing no seed decides. This sees only the top. */
export async function* walkDisk(top: string): AsyncGenerator<number, void> {
  const root = await lstat(top).catch(() => undefined)
  if (root) yield root.blocks * 512
}

import { randomUUID } from 'node:crypto'
import { existsSync, renameSync } from 'node:fs'
import { mkdir, readdir, rename } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { ignoreMissing } from '../../../host/errors.ts'
import { syncPath } from '../../../host/files.ts'
import { runJob } from '../../../host/jobs.ts'
import { removeIfSmall } from '../../../host/remove.ts'
import { UNABORTABLE } from '../line.ts'

/** Where trees are made and taken apart, so that in their own place they are whole or missing. */
export class Staging {
  private readonly inUse = new Set<string>()

  constructor(private readonly folder: string) {}

  /** Lends an empty directory that only root can enter. The job may move it away. */
  async use<T>(job: (stage: string) => Promise<T>): Promise<T> {
    const stage = join(this.folder, randomUUID())
    this.inUse.add(stage)
    try {
      await mkdir(stage, { recursive: true, mode: 0o700 })
      return await job(stage)
    } finally {
      await erase(stage).finally(() => this.inUse.delete(stage))
    }
  }

  /** It takes no room, so it works on a full disk too. */
  async discard(path: string): Promise<void> {
    if (!existsSync(path)) return
    const aside = join(this.folder, randomUUID())
    this.inUse.add(aside)
    try {
      await mkdir(this.folder, { recursive: true, mode: 0o700 })
      await rename(path, aside)
      await syncPath(dirname(path))
      await erase(aside)
    } finally {
      this.inUse.delete(aside)
    }
  }

  /** Puts a tree in the place of another. After a crash, `finishReplacing` completes it. */
  async replace(path: string, made: string): Promise<void> {
    await this.discard(`${path}.old`)
    await moveIn(made, `${path}.new`)
    finishReplacing(path)
    await this.discard(`${path}.old`)
  }

  /** Removes what a crash left. */
  async sweep(): Promise<void> {
    for (const name of (await readdir(this.folder).catch(ignoreMissing)) ?? []) {
      if (!this.inUse.has(join(this.folder, name))) await erase(join(this.folder, name))
    }
  }
}

export function finishReplacing(path: string): void {
  if (!existsSync(`${path}.new`)) return
  if (existsSync(path)) renameSync(path, `${path}.old`)
  renameSync(`${path}.new`, path)
}

export async function moveIn(made: string, path: string): Promise<void> {
  await rename(made, path)
  await syncPath(dirname(path))
}

/** Call it before a tree that a program wrote is moved into its place. */
export function makeDurable(tree: string, signal: AbortSignal): Promise<void> {
  return runJob(['sync', '--file-system', tree], signal)
}

/** Nothing may be changing the source. One that never changes can be shared by hard links. */
export function copyTree(
  from: string,
  to: string,
  signal: AbortSignal,
  how: '--reflink=auto' | '--link' = '--reflink=auto',
): Promise<void> {
  // Named, since `--archive` alone is silent about attributes that it loses.
  return runJob(['cp', '--archive', '--preserve=xattr', how, '-T', '--', from, to], signal)
}

/** Far quicker than `removeTree` on a whole system's files. */
export async function erase(path: string): Promise<void> {
  if (!existsSync(path) || (await removeIfSmall(path))) return
  await runJob(['rm', '-rf', '--one-file-system', '--', path], UNABORTABLE)
}

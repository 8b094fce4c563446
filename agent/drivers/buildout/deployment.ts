import { rm } from 'node:fs/promises'
import { join } from 'node:path'
import { z } from 'zod'
import { digestJson } from '../../../shared/model/ids.ts'
import { readJson, syncPath, writeJson } from '../../host/files.ts'
import type { WorkloadSpec } from '../driver.ts'
import type { Partition } from './partition.ts'

const record = z.object({ fingerprint: z.string() })

/** The generation stands for what only the recipes are told, such as the software type. */
export function fingerprintOf(spec: WorkloadSpec, state: 'started' | 'stopped'): string {
  const { root, parameters, rerun, shared, generation } = spec
  return digestJson({ root, parameters, rerun, shared, generation, state })
}

/** Remembers what buildout last ran for to its end, across agents and reboots. */
export class Deployment {
  private readonly file: string

  constructor(private readonly dir: string) {
    this.file = join(dir, 'deployment.json')
  }

  async isFor(spec: WorkloadSpec, state: 'started' | 'stopped'): Promise<boolean> {
    return (await readJson(this.file, record))?.fingerprint === fingerprintOf(spec, state)
  }

  /**
   * Returns whether buildout had to run. If so, `afterRun` is called as soon as that has ended well,
   * since the report of its children takes the start of another Python.
   */
  async ensure(
    partition: Partition,
    spec: WorkloadSpec,
    state: 'started' | 'stopped',
    signal: AbortSignal,
    afterRun?: () => Promise<void>,
  ): Promise<boolean> {
    if (await this.isFor(spec, state)) return false
    // A run that is cut short leaves the partition fit for neither the old wish nor the new.
    await rm(this.file, { force: true })
    await syncPath(this.dir)
    await partition.instantiate(state, signal)
    const concluding = partition
      .reportChildren(signal)
      .then(() => writeJson(this.file, { fingerprint: fingerprintOf(spec, state) }))
    const results = await Promise.allSettled([concluding, afterRun?.()])
    for (const result of results) if (result.status === 'rejected') throw result.reason
    return true
  }
}

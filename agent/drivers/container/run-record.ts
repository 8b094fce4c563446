import { existsSync } from 'node:fs'
import { rm } from 'node:fs/promises'
import { join } from 'node:path'
import { z } from 'zod'
import { digestJson } from '../../../shared/model/ids.ts'
import { sameJson } from '../../../shared/model/json.ts'
import { messageOf } from '../../../shared/model/log.ts'
import { readJsonSync, writeJson } from '../../host/files.ts'
import type { ContainerRun } from '../containers.ts'
import type { InstanceContext } from '../driver.ts'
import { settings, settingsOf } from './run/settings.ts'

const run = z.object({
  settings,
  /** Absent with a `ContainerSpec`. Otherwise it is kept running, and restarted when this changes. */
  fingerprint: z.string().optional(),
  rerun: z.int(),
  frozen: z.boolean(),
  /** It ended by itself. */
  halted: z.boolean(),
})
export type Run = z.infer<typeof run>

export function runOf(given: ContainerRun, hostname: string): Run {
  const { root, parameters, rerun, shared, tenant, container, frozen = false } = given
  const fingerprint = container
    ? undefined
    : digestJson({ root, parameters, rerun, shared, tenant })
  return { settings: settingsOf(given, hostname), fingerprint, rerun, frozen, halted: false }
}

/** What a container was last started with, unless it has been stopped since. */
export class RunRecord {
  current: Run | undefined
  private readonly file: string

  constructor(home: string, { id, log }: InstanceContext) {
    this.file = join(home, 'run.json')
    try {
      this.current = readJsonSync(this.file, run)
    } catch (error) {
      // Or it could never be stopped.
      log.warn("A container's last run is unknown", { id, error: messageOf(error) })
    }
  }

  async save(next: Run): Promise<void> {
    if (!this.current || !sameJson(this.current, next)) await writeJson(this.file, next)
    this.current = next
  }

  async forget(): Promise<void> {
    if (existsSync(this.file)) await rm(this.file, { force: true })
    this.current = undefined
  }
}

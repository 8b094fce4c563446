import { z } from 'zod'
import { messageOf } from '../../shared/model/log.ts'
import { type DesiredInstance, type DesiredItem, desiredItem } from '../../shared/protocol/agent.ts'
import { Tasks } from '../async/tasks.ts'
import { expectCgroupMove } from '../confinement/cgroup-moves.ts'
import type { Handler, Observe } from './handler.ts'
import { installationHandler } from './installation.ts'
import { InstanceHandler, type InstanceParts } from './instance.ts'
import { type Journal, type JournalEntry, keyOf, type SubjectName } from './journal.ts'
import { PackageHandler, type PackageParts } from './package.ts'
import { ReleaseSweeper } from './release-sweeper.ts'
import { type CommandJob, Subject } from './subject.ts'

const named = z.object({ kind: z.string(), id: z.string() })

export interface ReconcilerParts extends InstanceParts, PackageParts {
  journal: Journal
}

/** Holds every subject of this computer. They work side by side. */
export class Reconciler {
  private readonly subjects = new Map<string, Subject>()
  /** For each reading of the whole state that is under way, the subjects heard of since it began. */
  private readonly readings = new Set<Set<string>>()
  private readonly tasks = new Tasks((error) =>
    this.parts.log.error("The agent's state could not be saved", { error: messageOf(error) }),
  )
  private readonly sweeper: ReleaseSweeper

  constructor(
    private readonly parts: ReconcilerParts,
    private readonly signal: AbortSignal,
  ) {
    this.sweeper = new ReleaseSweeper({
      ...parts,
      isWanted: this.isWanted,
      tasks: this.tasks,
      signal,
    })
    parts.leases.on('lapsed', (id) =>
      this.subjects.get(keyOf({ kind: 'instance', id }))?.leaseLapsed(),
    )
    parts.releases.on('installed', (id) => {
      for (const subject of this.subjects.values()) subject.releaseInstalled(id)
    })
  }

  /** Goes on from what is on disk. */
  async resume(): Promise<void> {
    const instances = await this.parts.homes.load()
    const packages = await this.parts.packages.load()
    for (const entry of await this.parts.journal.load()) {
      this.noteRelease(entry)
      this.add(entry).resume()
    }
    for (const id of instances) this.subjectOf({ kind: 'instance', id })
    for (const id of packages) this.subjectOf({ kind: 'package', id })
    this.sweeper.start()
  }

  /**
   * Resolves once the item is in the journal, and the work on it follows. False if it was not
   * taken and is no mere repeat: it is late, or the control plane has gone back to a backup.
   */
  accept(item: DesiredItem): Promise<boolean> {
    if (item.kind === 'instance' && item.container && item.state === 'started') expectCgroupMove(60)
    return this.heardOf(item).accept(item)
  }

  /** Reads the whole desired state, and sets to work on every difference. */
  async resync(read: () => Promise<unknown[]>): Promise<void> {
    const heard = new Set<string>()
    this.readings.add(heard)
    try {
      for (const raw of await read()) {
        const item = desiredItem.safeParse(raw).data
        if (!item) {
          this.leaveAlone(raw, heard)
          continue
        }
        const isNewest = !heard.has(keyOf(item))
        this.tasks.add(this.heardOf(item).listed(item, isNewest))
      }
    } finally {
      this.readings.delete(heard)
    }
    for (const [key, subject] of this.subjects) {
      if (!heard.has(key)) this.tasks.add(subject.notListed())
    }
    this.sweeper.enable()
  }

  /** Runs a command in its turn among the work on an instance, which need not be here. */
  command<T>(id: string, job: CommandJob<T>, signal: AbortSignal): Promise<T> {
    const subject = this.subjects.get(keyOf({ kind: 'instance', id }))
    return subject ? subject.command(job, signal) : job(undefined, signal)
  }

  /** At the agent's start, it waits for the instance to be adopted. */
  async desiredInstance(id: string): Promise<DesiredInstance | undefined> {
    const subject = this.subjects.get(keyOf({ kind: 'instance', id }))
    await subject?.resumed
    return subject?.desired?.kind === 'instance' ? subject.desired : undefined
  }

  /** Reports an instance as it is now, whether or not that is news. */
  async reportAgain(id: string): Promise<void> {
    await this.subjects.get(keyOf({ kind: 'instance', id }))?.reportAgain()
  }

  /** Call once the signal has aborted. */
  async finished(): Promise<void> {
    for (const subject of this.subjects.values()) this.tasks.add(subject.close())
    await this.tasks.finished()
  }

  private readonly isWanted = (release: string): boolean =>
    [...this.subjects.values()].some((subject) => subject.wants(release)) ||
    this.parts.homes.mayNeed(release) ||
    this.parts.packages.mayNeed(release)

  /** An earlier agent kept an instance's release in the journal alone. */
  private noteRelease({ desired }: JournalEntry): void {
    if (desired?.kind !== 'instance') return
    const home = this.parts.homes.get(desired.id)
    if (home?.record.driver && !home.record.releases) home.note({ releases: [desired.release.id] })
  }

  private leaveAlone(raw: unknown, heard: Set<string>): void {
    const name = named.safeParse(raw).data
    if (name) heard.add(keyOf(name))
    this.parts.log.warn('An item of the desired state could not be understood', name)
  }

  private heardOf(item: DesiredItem): Subject {
    for (const heard of this.readings) heard.add(keyOf(item))
    return this.subjectOf(item)
  }

  private subjectOf({ kind, id }: SubjectName): Subject {
    return this.subjects.get(keyOf({ kind, id })) ?? this.add({ kind, id })
  }

  private handlerOf({ kind, id }: SubjectName, observe: Observe): Handler<DesiredItem> {
    switch (kind) {
      case 'instance':
        return new InstanceHandler(id, this.parts, observe)
      case 'package':
        return new PackageHandler(id, this.parts, observe)
      case 'installation':
        return installationHandler(this.parts.releases, this.isWanted, observe)
    }
  }

  private add(entry: JournalEntry): Subject {
    const { parts, tasks, signal } = this
    const subject = new Subject(entry, {
      ...parts,
      tasks,
      signal,
      createHandler: (observe) => this.handlerOf(entry, observe),
      onSettled: () => this.sweeper.nudge(),
      onForgotten: () => this.subjects.delete(keyOf(entry)),
    })
    this.subjects.set(keyOf(entry), subject)
    return subject
  }
}

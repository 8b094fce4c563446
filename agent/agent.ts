import { setMaxListeners } from 'node:events'
import { type Log, messageOf } from '../shared/model/log.ts'
import { type Clock, systemClock } from './async/clock.ts'
import { Actions } from './commands/actions.ts'
import { Commands } from './commands/commands.ts'
import { CommandJournal } from './commands/journal.ts'
import { AgentDirectory } from './directory.ts'
import { buildoutDriver } from './drivers/buildout/buildout-driver.ts'
import { containerDriver } from './drivers/container/container-driver.ts'
import { runsContainers } from './drivers/containers.ts'
import type { Driver } from './drivers/driver.ts'
import { packageDriver } from './drivers/package/package-driver.ts'
import type { ServiceTiming } from './drivers/package/service.ts'
import { HttpClient } from './host/http.ts'
import { LEASE_TIMING, Leases, type LeaseTiming } from './leases/leases.ts'
import { Admission } from './link/admission.ts'
import { Api } from './link/api.ts'
import { Blobs } from './link/blobs.ts'
import { Capabilities } from './link/capabilities.ts'
import { type Channel, networkChannel } from './link/channel.ts'
import { Link } from './link/link.ts'
import { slapConnector } from './link/slap-connector.ts'
import { Packages } from './packages/packages.ts'
import { PACKAGE_TIMING } from './packages/presence.ts'
import { Homes } from './reconcile/homes.ts'
import { Journal } from './reconcile/journal.ts'
import { Reconciler } from './reconcile/reconciler.ts'
import { Releases } from './releases/releases.ts'
import { Usage } from './usage/usage.ts'
import { Recordings } from './visits/recordings.ts'
import { Seats } from './visits/seats.ts'
import { VISIT_SETTINGS, type VisitSettings } from './visits/settings.ts'
import { Visits } from './visits/visits.ts'

export interface AgentOptions {
  url: string
  token: string
  dataDir: string
  partitions: number
  /** PEM text of an authority to trust beside the usual ones. */
  ca?: string
  /** The IPv4 address of instances whose partition has none. */
  ip?: string
  /** One with slapos.core, for buildout releases. By default, that of the `slapos` on PATH. */
  python?: string
  /** In place of the network, for a control plane in this process. */
  channel?: Channel
  /** Whether it may use a directory that was another computer's. */
  takesOver?: boolean
  log: Log
  /** By which usage is sampled and reported. */
  clock?: Clock
  /** In place of the random time after the hour at which usage is sent. */
  usageDelayMs?: number
  /** In place of the usual ones. */
  drivers?: Driver[]
  /** In place of the usual limits and times of visits. */
  visits?: Partial<VisitSettings>
  /** In place of the usual times by which the services of the computer's own packages are judged. */
  packageTiming?: ServiceTiming
  /** In place of the usual times of leases, which can only be shortened. */
  leaseTiming?: LeaseTiming
}

export interface RunningAgent {
  computerId: string
  /** Services go on running, and the next agent on the directory adopts them. */
  stop(): Promise<void>
}

/**
 * Resolves once the agent has read its whole desired state. Until the control plane answers, it
 * supervises what its journal holds. The signal gives up that wait, and means nothing afterwards.
 */
export async function startAgent(
  options: AgentOptions,
  signal?: AbortSignal,
): Promise<RunningAgent> {
  const { log, partitions, clock = systemClock } = options
  const http = new HttpClient(options.ca)
  const channel = options.channel ?? networkChannel(http)
  const api = new Api(options.url, options.token, channel, new Admission(log))
  const directory = await AgentDirectory.open(options.dataDir)
  if (options.takesOver) directory.disown()
  const drivers = options.drivers ?? usualDrivers(directory, api, options)
  const capabilities = new Capabilities(drivers)

  const life = new AbortController()
  setMaxListeners(0, life.signal)
  const blobs = new Blobs(api, http, log)
  const staging = directory.folder('staging')
  const releases = new Releases(directory.folder('releases'), staging, { drivers, http, blobs })
  const homes = new Homes(directory.folder('instances'), options.ip ?? directory.ip, log)
  const timing = options.packageTiming ?? PACKAGE_TIMING
  const { users } = homes
  const packages = new Packages(directory.folder('packages'), {
    releases,
    users,
    staging,
    timing,
    log,
  })
  const journal = new Journal(directory.folder('journal'), log)
  const usage = new Usage(
    directory.folder('usage'),
    { api, homes, clock, log, delayMs: options.usageDelayMs },
    life.signal,
  )
  const apiAuthority = /^https:/i.test(api.url) ? options.ca : undefined
  const { meter } = usage
  const settings = { ...VISIT_SETTINGS, ...options.visits }
  const seats = new Seats(settings)
  const leases = new Leases(directory.folder('leases'), options.leaseTiming ?? LEASE_TIMING, log)
  const reconciler = new Reconciler(
    {
      api,
      apiAuthority,
      blobs,
      drivers,
      releases,
      homes,
      packages,
      journal,
      leases,
      replaced: directory.folder('replaced'),
      meter,
      seats,
      staging,
      log,
    },
    life.signal,
  )
  const commands = new Commands({
    api,
    blobs,
    actions: new Actions({ reconciler, packages, http }),
    journal: new CommandJournal(directory.folder('commands'), log),
    staging,
    log,
    signal: life.signal,
  })
  const recordings = new Recordings(homes, settings.recorded, log)
  const visits = new Visits(
    { api, blobs, homes, reconciler, seats, recordings, settings, log },
    life.signal,
  )
  const link = new Link(
    {
      api,
      directory,
      reconciler,
      commands,
      visits,
      homes,
      packages,
      log,
      partitions,
      capabilities,
      leases,
    },
    life.signal,
  )

  async function shutDown(): Promise<void> {
    life.abort()
    await link.finished()
    await visits.finished()
    await commands.finished()
    // While the workloads are still attached.
    await usage.finished()
    await reconciler.finished()
    for (const driver of drivers.filter(runsContainers)) {
      await driver.close?.().catch((error) => {
        log.warn('An unused network could not be removed', { error: messageOf(error) })
      })
    }
    leases.close()
    await releases.finished()
    http.close()
    await directory.close()
  }

  const giveUp = (): void => life.abort(signal?.reason)
  signal?.addEventListener('abort', giveUp)
  try {
    signal?.throwIfAborted()
    await usage.start()
    await leases.resume()
    await reconciler.resume()
    await commands.resume()
    visits.start()
    return { computerId: await link.start(), stop: shutDown }
  } catch (error) {
    await shutDown()
    throw error
  } finally {
    signal?.removeEventListener('abort', giveUp)
  }
}

/** An image is a tar archive as a package is, so its driver looks first. */
function usualDrivers(
  directory: AgentDirectory,
  api: Api,
  { python, log }: AgentOptions,
): Driver[] {
  const [folder, instances] = [directory.folder('containers'), directory.folder('instances')]
  const buildout = buildoutDriver({ python, log, connect: slapConnector(api, log) })
  return [containerDriver({ folder, instances }), packageDriver(), buildout]
}

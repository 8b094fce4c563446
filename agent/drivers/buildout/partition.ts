import { existsSync } from 'node:fs'
import { symlink } from 'node:fs/promises'
import { join } from 'node:path'
import { z } from 'zod'
import type { SlapConnection } from '../../../shared/protocol/slap-connection.ts'
import { ensureDirectory, readJson, writeFileAtomic, writeJson } from '../../host/files.ts'
import { removeTree } from '../../host/remove.ts'
import type { InstanceContext } from '../driver.ts'
import { serviceLog } from '../package/service-log.ts'
import { type BuiltRelease, instanceProfileIn, interpreterIn } from './built-release.ts'
import { runToEnd, type Site } from './job.ts'
import { profileOf } from './profile.ts'
import { filesIn } from './programs.ts'

const BUILDOUT_LIMIT_MS = 3_600_000
const CALL_LIMIT_MS = 120_000
/** For the start of Python, beside the promises' own time. */
const RUNNER_MARGIN_MS = 20_000

// The partition is its user's, so the agent itself writes nothing there.
const INSTANTIATE = `set -e
rm -f buildout.cfg ".slapos-request-transaction-$1"
cat "$2" "$3" > buildout.cfg
ln -sfn "$4" software_release
exec "$4/bin/buildout" -U`

const CALL_MASTER = `
import sys, slapos.slap
url, key, certificate, computer, name, call, argument = sys.argv[1:]
client = slapos.slap.slap()
client.initializeConnection(url, key, certificate, slapgrid_rest_uri=url)
partition = client.registerComputerPartition(computer, name)
if call == 'bang':
    partition.bang(argument)
else:
    with open(argument, encoding='utf-8') as titles:
        partition.setComputerPartitionRelatedInstanceList([t for t in titles.read().split('\\n') if t])`

const master = z.object({ url: z.string(), computer: z.string(), partition: z.string() })
type Master = z.infer<typeof master>

export interface PartitionParts {
  instance: InstanceContext
  release: BuiltRelease & { root: string }
  site: Site
  logs: string
  promiseLimitMs: number
  connect(signal: AbortSignal): Promise<SlapConnection>
}

/** What a SlapOS node does in a partition, each as a job of the instance's user. */
export class Partition {
  private readonly folder: string
  private readonly key: string
  private readonly certificate: string

  constructor(private readonly parts: PartitionParts) {
    this.folder = join(parts.instance.paths.dir, 'slap')
    this.key = join(this.folder, 'key.pem')
    this.certificate = join(this.folder, 'certificate.pem')
  }

  /** Runs buildout. */
  async instantiate(state: 'started' | 'stopped', signal: AbortSignal): Promise<void> {
    const { instance, release, site } = this.parts
    const connection = await this.parts.connect(signal)
    const tail = await this.writeInputs(connection, state)
    const { partition } = connection
    const { root } = release
    const environment = {
      ...site.environment,
      PYTHONUNBUFFERED: '1',
      // slapos.slap causes this at each call, which would crowd an error out of the log's end.
      PYTHONWARNINGS: 'ignore:Unverified HTTPS request',
      SLAPGRID_INSTANCE_ROOT: await this.makeInstanceRoot(partition),
    }
    const log = serviceLog(this.parts.logs, 'buildout', instance)
    log.note(`Running buildout, for the state ${state}`)
    const words = [partition, instanceProfileIn(root), tail, root]
    const command = ['/bin/sh', '-c', INSTANTIATE, 'berth', ...words]
    const job = { name: '@buildout', title: 'Buildout', command, log, timeoutMs: BUILDOUT_LIMIT_MS }
    await runToEnd({ ...site, environment }, job, signal)
  }

  /** Tells the control plane which children the last run of buildout has requested. */
  async reportChildren(signal: AbortSignal): Promise<void> {
    const { partition } = await this.master()
    const { data } = this.parts.instance.paths
    // slapos.slap keeps this list. A release that does not use that has none.
    const requested = join(data, `.slapos-request-transaction-${partition}`)
    if (existsSync(requested)) await this.callMaster('children', requested, signal)
  }

  bang(message: string, signal: AbortSignal): Promise<void> {
    return this.callMaster('bang', message, signal)
  }

  /** Throws at the first that fails. A `test` is for a new deployment, and never bangs. */
  async checkPromises(mode: 'test' | 'anomaly', signal: AbortSignal): Promise<void> {
    const { instance, site, logs, promiseLimitMs } = this.parts
    const { data } = instance.paths
    const log = serviceLog(logs, 'promises', instance)
    const check = (title: string, command: string[], timeoutMs: number): Promise<void> =>
      runToEnd(site, { name: '@promise', title, command, log, timeoutMs }, signal)
    for (const file of await filesIn(data, 'etc/promise')) {
      await check(`The promise ${file}`, [join(data, 'etc/promise', file)], promiseLimitMs)
    }
    const plugins = (await filesIn(data, 'etc/plugin')).filter((file) =>
      /^(?!__init__).*\.py$/.test(file),
    )
    if (plugins.length === 0) return
    const timeoutMs = plugins.length * promiseLimitMs + RUNNER_MARGIN_MS
    await check('The check of etc/plugin', await this.pluginRunner(mode), timeoutMs)
  }

  private async pluginRunner(mode: 'test' | 'anomaly'): Promise<string[]> {
    const { instance, release, promiseLimitMs } = this.parts
    const { data } = instance.paths
    const { url, computer, partition } = await this.master()
    const options = {
      'partition-folder': data,
      'promise-folder': join(data, 'etc/plugin'),
      // Those have been run already, without the cost of a Python.
      'legacy-promise-folder': join(this.folder, 'none'),
      'log-folder': join(data, '.slapgrid/promise/log'),
      'promise-timeout': Math.ceil(promiseLimitMs / 1000),
      'master-url': url,
      'partition-key': this.key,
      'partition-cert': this.certificate,
      'computer-id': computer,
      'partition-id': partition,
    }
    return [
      (await interpreterIn(release.root)) ?? release.python.executable,
      release.python.promiseRunner,
      mode === 'test' ? '--force' : '--check-anomaly',
      ...Object.entries(options).map(([name, value]) => `--${name}=${value}`),
    ]
  }

  private async callMaster(call: 'bang' | 'children', argument: string, signal: AbortSignal) {
    const { instance, release, site, logs } = this.parts
    const { url, computer, partition } = await this.master()
    const words = [url, this.key, this.certificate, computer, partition, call, argument]
    const command = [release.python.executable, '-I', '-Wignore', '-c', CALL_MASTER, ...words]
    const log = serviceLog(logs, 'buildout', instance)
    const title = call === 'bang' ? 'The bang' : 'The report of the requested children'
    await runToEnd(
      site,
      { name: `@${call}`, title, command, log, timeoutMs: CALL_LIMIT_MS },
      signal,
    )
  }

  private async master(): Promise<Master> {
    const known = await readJson(join(this.folder, 'master.json'), master)
    if (!known) throw new Error('Buildout has not run in this partition.')
    return known
  }

  /** Returns the path of what is added to the release's profile for instances. */
  private async writeInputs(connection: SlapConnection, state: string): Promise<string> {
    const { instance, release } = this.parts
    const { user } = instance
    await ensureDirectory(this.folder, 0o755)
    await writeFileAtomic(this.key, connection.key, 0o400, user)
    await writeFileAtomic(this.certificate, connection.certificate, 0o400, user)
    await writeJson(join(this.folder, 'master.json'), master.parse(connection))
    const options = {
      'computer-id': connection.computer,
      'partition-id': connection.partition,
      'server-url': connection.url,
      'software-release-url': release.url,
      'key-file': this.key,
      'cert-file': this.certificate,
    }
    const older = Object.entries(options).map(([name, value]) => [name.replaceAll('-', '_'), value])
    const sharing = { 'shared-part-list': '', 'build-time-part-list': '' }
    const tail = profileOf({
      buildout: { 'bin-directory': join(instance.paths.data, 'sbin'), offline: 'true' },
      'slap-connection': { ...options, ...sharing, 'requested-state': state },
      slap_connection: Object.fromEntries(older),
      'storage-configuration': { 'storage-home': '' },
      'network-information': { 'global-ipv4-network': '' },
    })
    const path = join(this.folder, 'tail.cfg')
    await writeFileAtomic(path, `\n\n${tail}`, 0o400, user)
    return path
  }

  /** slapos.slap looks for the partition under its name, in a folder of partitions. */
  private async makeInstanceRoot(partition: string): Promise<string> {
    if (/^\.{0,2}$|\//.test(partition)) {
      throw new Error(`Buildout needs a partition whose title can name a file, not "${partition}".`)
    }
    const root = join(this.folder, 'partitions')
    await removeTree(root)
    await ensureDirectory(root, 0o755)
    await symlink(this.parts.instance.paths.data, join(root, partition))
    return root
  }
}

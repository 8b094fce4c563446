import { existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs'
import { readdir, rm } from 'node:fs/promises'
import { join } from 'node:path'
import { sameJson } from '../../../../shared/model/json.ts'
import { Recent } from '../../../../shared/model/recent.ts'
import { Turns } from '../../../async/turns.ts'
import { Network } from '../../../confinement/network.ts'
import { nameServerOpenings, type Opening } from '../../../confinement/openings.ts'
import { ignoreMissing } from '../../../host/errors.ts'
import { together } from '../../../host/together.ts'
import { runTool } from '../../../host/tools.ts'
import { makeRunDirectory, runDirectoryOf } from '../register.ts'
import { admitting, BRIDGE_RULES, bridgeScript, type Port } from './bridge.ts'
import { Dnsmasq } from './dnsmasq.ts'
import { PREFIX, requireFreeSubnet } from './subnets.ts'

const ADMISSIONS_KNOWN = 256

/**
 * The network of one account's containers: a bridge in a namespace of its own, which is linked to
 * the host as a confined package is. A container is root over its interfaces, but not over that
 * link, so it has the same walls, and they fail closed in the same way.
 */
export class Router {
  /** Words to put before a command, which then runs in the namespace. */
  readonly entrance: string[]
  private readonly network: Network
  private readonly dnsmasq: Dnsmasq
  private readonly dir: string
  /** Has a file for each container that runs. */
  private readonly users: string
  private readonly wholeMark: string
  private readonly turns = new Turns()
  /** Those that this agent last wrote the rules with. */
  private openings: Opening[] | undefined
  private readonly admitted = new Recent<true>(ADMISSIONS_KNOWN)
  private lingering: NodeJS.Timeout | undefined

  constructor(
    private readonly name: string,
    private readonly lingerMs: number,
  ) {
    this.network = new Network(name)
    this.entrance = this.network.entrance()
    this.dir = runDirectoryOf(name)
    this.users = join(this.dir, 'users')
    this.wholeMark = join(this.dir, 'whole')
    this.dnsmasq = new Dnsmasq(this.dir, this.entrance)
  }

  /** Makes it if need be, and admits a container's ports. After a failure, call `leave`. */
  join(container: string, subnet: string, ports: Port[]): Promise<void> {
    return this.turns.take('change', async () => {
      const openings = nameServerOpenings()
      const spec = { peers: this.name, subnet: `${subnet}/${PREFIX}`, openings }
      const isWhole = this.isWhole()
      makeRunDirectory(this.dir, 0o711)
      mkdirSync(this.users, { recursive: true })
      writeFileSync(join(this.users, container), '')
      const upstream = [...new Set(openings.map(({ ip }) => ip))]
      const serve = (): Promise<void> => this.dnsmasq.serve(subnet, upstream, ports)
      if (isWhole) {
        if (!this.openings || !sameJson(this.openings, openings)) await this.network.ensure(spec)
        await together(this.admit(ports), serve())
      } else {
        await this.dismantle()
        await requireFreeSubnet(subnet)
        const bridging = [...this.entrance, 'sh', '-c', bridgeScript(subnet)]
        const rules = `${BRIDGE_RULES}\n${admitting(ports)}`
        await this.network.ensure(spec, () => runTool(bridging, rules).then(serve))
        writeFileSync(this.wholeMark, '')
      }
      this.openings = openings
    })
  }

  /** It outlasts the last container for a while, since making it takes longer than a start. */
  async leave(container: string): Promise<void> {
    await this.turns.take('change', async () =>
      rmSync(join(this.users, container), { force: true }),
    )
    if (this.lingerMs === 0 || !this.isWhole()) return this.removeIfUnused()
    clearTimeout(this.lingering)
    // After a failure the next sweep tries again, and says why.
    const remove = () => this.removeIfUnused().catch(() => undefined)
    this.lingering = setTimeout(remove, this.lingerMs).unref()
  }

  removeIfUnused(): Promise<void> {
    clearTimeout(this.lingering)
    return this.turns.take('change', async () => {
      if ((await readdir(this.users).catch(ignoreMissing))?.length) return
      await this.dismantle()
      await rm(this.dir, { recursive: true, force: true })
    })
  }

  /** The rules keep a port for as long as the bridge stands. */
  private async admit(ports: Port[]): Promise<void> {
    const command = admitting(ports)
    if (this.admitted.get(command)) return
    await runTool([...this.entrance, 'nft', '-f', '-'], command)
    this.admitted.set(command, true)
  }

  private isWhole(): boolean {
    return existsSync(this.wholeMark) && existsSync(this.network.path)
  }

  private async dismantle(): Promise<void> {
    this.admitted.clear()
    await rm(this.wholeMark, { force: true })
    await together(this.dnsmasq.stop(), this.network.remove())
  }
}

import { existsSync } from 'node:fs'
import { readFile, writeFile } from 'node:fs/promises'
import { z } from 'zod'
import { digest } from '../../shared/model/ids.ts'
import { messageOf } from '../../shared/model/log.ts'
import { type Address, aliasFor, requireFreeBlock } from '../host/addresses.ts'
import { together } from '../host/together.ts'
import { runTool } from '../host/tools.ts'
import {
  hostRules,
  INNER_INTERFACE,
  innerRules,
  type Wiring,
  withoutHostRules,
} from './firewall.ts'
import { GATEWAY, LINK_IP_COUNT, linkIp } from './link-addresses.ts'
import type { Opening } from './openings.ts'

const HOST_MAC = '02:00:00:00:00:01'
const INNER_MAC = '02:00:00:00:00:02'
const FORWARDING = '/proc/sys/net/ipv4/ip_forward'

const defaultRoutes = z.array(z.object({ prefsrc: z.ipv4() }))

export interface NetworkSpec {
  /** Workloads with the same text here reach each other's published ports. */
  peers: string
  /** Its block of ports, which has this address both on the host and inside. */
  published?: Address
  /** Of a network behind it, to which the host gets a route. */
  subnet?: string
  openings: Opening[]
}

/**
 * A network namespace with a routed link to the host. The kernel holds all of it, so it needs no
 * process. The link is its own, so there is no neighbour to overhear or to impersonate.
 */
export class Network {
  /** Of the namespace. */
  readonly path: string

  constructor(private readonly name: string) {
    this.path = `/run/netns/${name}`
  }

  async exists(): Promise<boolean> {
    return (await this.finishedLinkIp()) !== undefined
  }

  /** Makes it unless it is whole, and replaces its rules in any case. `meanwhile` may work in it. */
  async ensure(spec: NetworkSpec, meanwhile?: () => Promise<void>): Promise<void> {
    const { peers, published, subnet, openings } = spec
    const { name } = this
    const group = interfaceGroupOf(peers)
    const finished = await this.finishedLinkIp()
    const ip = finished ?? (await this.create(group, spec))
    const wiring: Wiring = { name, linkIp: ip, group, published, subnet, openings }
    await together(
      runTool(['nft', '-f', '-'], hostRules(wiring)),
      runTool([...this.entrance(), 'nft', '-f', '-'], innerRules(wiring)),
      meanwhile?.(),
    )
    if (Number(await readFile(FORWARDING, 'utf8')) === 0) await writeFile(FORWARDING, '1')
    if (finished) return
    await this.inside([`route add default via ${GATEWAY} dev ${INNER_INTERFACE} onlink src ${ip}`])
  }

  /** Words to put before a command, which then runs in the namespace, under the same pid. */
  entrance(): string[] {
    return ['nsenter', `--net=${this.path}`, '--']
  }

  /** Nothing may be running in it. */
  async remove(): Promise<void> {
    const { name } = this
    // The namespace is made first and removed last.
    if (!existsSync(this.path)) return
    await runTool(['nft', '-f', '-'], withoutHostRules(name))
    // It would go with the namespace, but only some time later.
    if (existsSync(`/proc/sys/net/ipv4/conf/${name}`)) await ip([`link delete ${name}`])
    await runTool(['ip', 'netns', 'delete', name])
  }

  private async create(group: number, { published, subnet }: NetworkSpec): Promise<string> {
    const { name } = this
    await this.remove()
    if (published) await requireFreeBlock(published)
    await runTool(['ip', 'netns', 'add', name])
    await ip([
      `link add ${name} address ${HOST_MAC} group ${group} type veth ` +
        `peer name ${INNER_INTERFACE} address ${INNER_MAC} netns ${name}`,
      `link set ${name} addrgenmode none ${published ? `alias ${aliasFor(published)}` : ''}`,
      `address add ${GATEWAY}/32 dev ${name} scope link`,
      `link set ${name} up`,
    ])
    const own = await this.claimLinkIp()
    await ip([
      `neighbour replace ${own} lladdr ${INNER_MAC} dev ${name} nud permanent`,
      ...(subnet ? [`route add ${subnet} via ${own} dev ${name} onlink src ${GATEWAY}`] : []),
    ])
    await this.inside([
      'link set lo up',
      ...(published ? [`address replace ${published.ip}/32 dev lo`] : []),
      `address add ${own}/32 dev ${INNER_INTERFACE}`,
      // Without ARP its frames bear the wrong destination, and only the rules make the host take
      // them. So if something flushes the host's rules, the workload is cut off and not set free.
      `link set ${INNER_INTERFACE} addrgenmode none arp off`,
      `link set ${INNER_INTERFACE} up`,
    ])
    // Translated packets have loopback addresses for a part of their way.
    await writeFile(localnetSwitch(name), '1')
    await runTool([...this.entrance(), 'tee', localnetSwitch(INNER_INTERFACE)], '1')
    return own
  }

  /** The kernel takes only one route to an address, which settles a race between agents. */
  private async claimLinkIp(): Promise<string> {
    for (let attempt = 0; attempt < LINK_IP_COUNT; attempt++) {
      const candidate = linkIp(this.name, attempt)
      try {
        await ip([`route add ${candidate}/32 dev ${this.name}`])
        return candidate
      } catch (error) {
        if (!messageOf(error).includes('File exists')) throw error
      }
    }
    throw new Error('No address is free for the link to a confined workload.')
  }

  /** The default route is made last, and goes if the link does. */
  private async finishedLinkIp(): Promise<string | undefined> {
    if (!existsSync(this.path)) return undefined
    const show = [...this.entrance(), 'ip', '-json', 'route', 'show', 'default']
    const routes = await runTool(show).then(JSON.parse, () => [])
    return defaultRoutes.safeParse(routes).data?.[0]?.prefsrc
  }

  private inside(commands: string[]): Promise<void> {
    return ip(commands, this.entrance())
  }
}

export function interfaceGroupOf(text: string): number {
  return 1 + (Number.parseInt(digest(text).slice(0, 8), 16) % 0x7fff_ffff)
}

/** With `after`, the commands wait for that, and are dropped if it fails. */
export async function ip(
  commands: string[],
  entrance: string[] = [],
  after?: Promise<void>,
): Promise<void> {
  const batch = `${commands.join('\n')}\n`
  await runTool([...entrance, 'ip', '-batch', '-'], after?.then(() => batch) ?? batch)
}

function localnetSwitch(device: string): string {
  return `/proc/sys/net/ipv4/conf/${device}/route_localnet`
}

import { randomUUID } from 'node:crypto'
import { z } from 'zod'
import { digest } from '../../../../shared/model/ids.ts'
import { messageOf } from '../../../../shared/model/log.ts'
import type { ContainerSpec } from '../../../../shared/protocol/container.ts'
import { hostNameOf } from '../../../confinement/names.ts'
import { interfaceGroupOf, ip } from '../../../confinement/network.ts'
import { together } from '../../../host/together.ts'
import type { Addressing } from '../accounts.ts'
import { BRIDGE, type Port } from './bridge.ts'
import type { Router } from './router.ts'
import { gatewayOf, PREFIX } from './subnets.ts'

const link = z.object({ name: z.string(), hwaddr: z.string(), group: z.int() })

/** An interface of a container, with nothing left to choose. */
export const nic = z.union([
  link.extend({ address: z.ipv4(), subnet: z.ipv4() }),
  link.extend({ bridge: z.string() }),
])
export type Nic = z.infer<typeof nic>

/** One that has been made, and the name of its other end. */
export const pluggedNic = z.object({ nic, peer: z.string() })
export type PluggedNic = z.infer<typeof pluggedNic>

/** `address` is asked for the interfaces on the account's bridge, if there are any. */
export async function planNics(
  container: string,
  given: ContainerSpec['nics'],
  address: (names: string[]) => Promise<Addressing>,
): Promise<Nic[]> {
  const names = given.flatMap(({ name, bridge }) => (bridge === undefined ? name : []))
  const { subnet = '', addresses = [] } = names.length > 0 ? await address(names) : {}
  return given.map(({ name, bridge, hwaddr: chosen }) => {
    const hwaddr = chosen?.toLowerCase() ?? hwaddrOf(`${container} ${name}`)
    const link = { name, hwaddr, group: interfaceGroupOf(`${container} ${name} ${hwaddr}`) }
    if (bridge !== undefined) return { ...link, bridge }
    return { ...link, subnet, address: addresses[names.indexOf(name)] ?? '' }
  })
}

export function portsOf(nics: Nic[]): (Port & { subnet: string })[] {
  return nics.filter((each) => 'address' in each)
}

/** The other end has a new name each time, as that of the last run may not be gone yet. */
export function withPeer(each: Nic): PluggedNic {
  return { nic: each, peer: hostNameOf(randomUUID()) }
}

/** One on a bridge of the host's gets no address: that network has its own ways. */
export async function plug({ nic, peer }: PluggedNic, pid: number, router: Router): Promise<void> {
  const { name, hwaddr } = nic
  const pair = `up type veth peer name ${name} address ${hwaddr} netns ${pid}`
  const inside = ['nsenter', `--target=${pid}`, '--net', '--']
  const up = `link set dev ${name} up`
  if ('bridge' in nic) {
    await ip([`link add name ${peer} master ${nic.bridge} ${pair}`])
    return ip([up], inside)
  }
  const linking = ip(
    [
      `link add name ${peer} group ${nic.group} master ${BRIDGE} ${pair}`,
      // The router may remember another container at this address.
      `neighbour replace ${nic.address} lladdr ${hwaddr} dev ${BRIDGE} nud stale`,
    ],
    router.entrance,
  )
  const address = `address add ${nic.address}/${PREFIX} broadcast + dev ${name}`
  const route = `route append default via ${gatewayOf(nic.subnet)} dev ${name}`
  await together(linking, ip([address, up, route], inside, linking))
}

/** It may be gone already, with the container or by its doing. */
export async function unplug({ nic, peer }: PluggedNic, router: Router): Promise<void> {
  await ip([`link delete dev ${peer}`], 'bridge' in nic ? [] : router.entrance).catch((error) => {
    if (!/Cannot find device|No such device/.test(messageOf(error))) throw error
  })
}

/** In the range that LXD uses. */
function hwaddrOf(text: string): string {
  return `00:16:3e${digest(text).slice(0, 6).replace(/../g, ':$&')}`
}

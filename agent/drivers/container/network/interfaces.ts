import { closeSync, openSync, readSync } from 'node:fs'
import { z } from 'zod'
import { digest } from '../../../../shared/model/ids.ts'
import { limits } from '../../../../shared/model/limits.ts'
import {
  type ContainerState,
  type NetworkInterface,
  networkInterface,
} from '../../../../shared/protocol/container.ts'
import { runTool } from '../../../host/tools.ts'

const MOST_ADDRESSES = 16
/** A container can make its tables as long as it likes. */
const MOST_TABLE_BYTES = 64 * 1024
/** A change that shows in no address, such as of the MTU, is seen after this time. */
const LAYOUT_LIFE_MS = 30_000

const links = z.array(
  z.object({
    ifname: z.string(),
    link_type: z.string().optional(),
    address: z.string().default(''),
    mtu: z.int(),
    flags: z.array(z.string()),
    addr_info: z.array(z.object({ local: z.string(), prefixlen: z.int() }).partial()),
  }),
)

/** Reads a container's interfaces. It starts a program only when their addresses have changed. */
export class InterfaceReader {
  private last: { key: string; at: number; layout: Promise<NetworkInterface[]> } | undefined

  async read(pid: number): Promise<ContainerState['interfaces']> {
    const [table = '', ...addresses] = ['dev', 'fib_trie', 'if_inet6'].map((name) =>
      startOf(`/proc/${pid}/net/${name}`),
    )
    const counters = countersIn(table)
    const key = digest([pid, ...counters.keys(), ...addresses].join())
    const at = performance.now()
    if (this.last?.key !== key || at - this.last.at > LAYOUT_LIFE_MS) {
      this.last = { key, at, layout: layoutOf(pid) }
    }
    return (await this.last.layout).map((each) => {
      const row = counters.get(each.name) ?? []
      const [bytesReceived = 0, packetsReceived = 0] = row
      const [bytesSent = 0, packetsSent = 0] = row.slice(8)
      return { ...each, bytesReceived, bytesSent, packetsReceived, packetsSent }
    })
  }
}

/** Empty if it cannot be read. */
function startOf(table: string): string {
  const buffer = Buffer.allocUnsafe(MOST_TABLE_BYTES)
  let [fd, length] = [-1, 0]
  try {
    fd = openSync(table, 'r')
    for (let count = 1; count > 0 && length < buffer.length; length += count) {
      count = readSync(fd, buffer, length, buffer.length - length, null)
    }
    return buffer.toString('utf8', 0, length)
  } catch {
    return ''
  } finally {
    if (fd >= 0) closeSync(fd)
  }
}

function countersIn(table: string): Map<string, number[]> {
  const rows = [...table.matchAll(/^ *(\S+):([ \d]+)$/gm)]
  return new Map(rows.map(([, name = '', row = '']) => [name, row.trim().split(/ +/).map(Number)]))
}

/** The container chooses all of this, so whatever a report cannot carry is left out. */
async function layoutOf(pid: number): Promise<NetworkInterface[]> {
  const listing = runTool(['nsenter', `--target=${pid}`, '--net', 'ip', '-json', 'address'])
  const listed = await listing.then((json) => links.parse(JSON.parse(json))).catch(() => [])
  const all = listed.slice(0, limits.interfaces)
  return all.flatMap((link) => {
    const addresses = link.addr_info.slice(0, MOST_ADDRESSES)
    const { data } = networkInterface.safeParse({
      name: link.ifname,
      type: { loopback: 'loopback', ether: 'physical' }[link.link_type ?? ''] ?? 'unknown',
      hwaddr: link.link_type === 'ether' ? link.address : '',
      mtu: link.mtu,
      up: link.flags.includes('UP'),
      addresses: addresses.map(({ local, prefixlen }) => ({ address: local, prefix: prefixlen })),
    })
    return data ?? []
  })
}

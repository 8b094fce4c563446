import { randomInt } from 'node:crypto'
import { readdir } from 'node:fs/promises'
import { basename, join } from 'node:path'
import { z } from 'zod'
import { Turns } from '../../async/turns.ts'
import { ignoreMissing } from '../../host/errors.ts'
import { ensureDirectory, readJson, writeJson } from '../../host/files.ts'
import { freeIdBlocks } from './files/id-map.ts'
import { addressIn, FIRST_CONTAINER, freeSubnets, LAST_CONTAINER } from './network/subnets.ts'
import { claim } from './register.ts'

/** No account's id has an underscore. */
const OWNER = '_owner'

const accountRecord = z.object({
  firstId: z.int().min(1),
  /** Its first address. Absent until a container needs one. */
  subnet: z.ipv4().optional(),
  /** By the instance's id, a space, and the interface's name. */
  addresses: z.record(z.string(), z.ipv4()),
})
type AccountRecord = z.infer<typeof accountRecord>

export interface Addressing {
  subnet: string
  /** In the order of the interfaces. */
  addresses: string[]
}

/** The ids, the subnet and the addresses that each account has on this computer. */
export class Accounts {
  private readonly turns = new Turns()
  private readonly records = new Map<string, AccountRecord>()
  private readonly lastGiven = new Map<string, number>()

  constructor(private readonly folder: string) {}

  fileOf(tenant: string | undefined): string {
    return join(this.folder, `${tenant ?? OWNER}.json`)
  }

  firstIdOf(tenant: string | undefined): Promise<number> {
    return this.using(tenant, async ({ firstId }, file) => {
      requireClaim(`ids-${firstId}`, file)
      return firstId
    })
  }

  /** An interface keeps its address until the instance is forgotten. */
  addressing(tenant: string | undefined, id: string, nics: string[]): Promise<Addressing> {
    return this.using(tenant, async (record, file) => {
      const subnet = record.subnet ?? claimAny('subnet', await freeSubnets(), file)
      requireClaim(`subnet-${subnet}`, file)
      const all = { ...record.addresses }
      const addresses = nics.map((nic) => {
        const address = all[`${id} ${nic}`] ?? this.freeAddress(file, subnet, Object.values(all))
        all[`${id} ${nic}`] = address
        return address
      })
      if (Object.keys(all).length > Object.keys(record.addresses).length) {
        await this.save(file, { ...record, subnet, addresses: all })
      }
      return { subnet, addresses }
    })
  }

  forget(tenant: string | undefined, id: string): Promise<void> {
    return this.using(tenant, async (record, file) => {
      const all = Object.entries(record.addresses)
      const kept = all.filter(([key]) => !key.startsWith(`${id} `))
      if (kept.length === all.length) return
      await this.save(file, { ...record, addresses: Object.fromEntries(kept) })
    })
  }

  /** All that have had a container here. The owner is among them by a name of its own. */
  async tenants(): Promise<string[]> {
    const names = (await readdir(this.folder).catch(ignoreMissing)) ?? []
    return names.filter((name) => name.endsWith('.json')).map((name) => basename(name, '.json'))
  }

  /** After a reboot, so that no other agent takes what a stopped container has. */
  async claimAll(): Promise<void> {
    for (const tenant of await this.tenants()) {
      await this.using(tenant, async ({ firstId, subnet }, file) => {
        claim(`ids-${firstId}`, file)
        if (subnet) claim(`subnet-${subnet}`, file)
      })
    }
  }

  /** In rotation: to give an address to another, the bridge's name server must be restarted. */
  private freeAddress(file: string, subnet: string, taken: string[]): string {
    const held = new Set(taken)
    let index = this.lastGiven.get(file) ?? LAST_CONTAINER
    for (let left = LAST_CONTAINER - FIRST_CONTAINER; left >= 0; left--) {
      index = index === LAST_CONTAINER ? FIRST_CONTAINER : index + 1
      if (held.has(addressIn(subnet, index))) continue
      this.lastGiven.set(file, index)
      return addressIn(subnet, index)
    }
    throw new Error("The account's network on this computer has no address left.")
  }

  private using<T>(
    tenant: string | undefined,
    job: (record: AccountRecord, file: string) => Promise<T>,
  ): Promise<T> {
    const file = this.fileOf(tenant)
    return this.turns.take(file, async () => {
      const known = this.records.get(file) ?? (await readJson(file, accountRecord))
      const record = known ?? (await this.open(file))
      this.records.set(file, record)
      return job(record, file)
    })
  }

  private async open(file: string): Promise<AccountRecord> {
    await ensureDirectory(this.folder, 0o700)
    const record = { firstId: claimAny('ids', freeIdBlocks(), file), addresses: {} }
    await this.save(file, record)
    return record
  }

  private async save(file: string, record: AccountRecord): Promise<void> {
    await writeJson(file, record)
    this.records.set(file, record)
  }
}

/** From a random place, since an agent that has not run since a reboot has no claims. */
function claimAny<T>(kind: string, candidates: T[], holder: string): T {
  const offset = randomInt(candidates.length || 1)
  for (const each of [...candidates.slice(offset), ...candidates.slice(0, offset)]) {
    if (claim(`${kind}-${each}`, holder)) return each
  }
  throw new Error(`This computer has no ${kind} left for another account's containers.`)
}

function requireClaim(what: string, holder: string): void {
  if (claim(what, holder)) return
  throw new Error(`Another agent on this host has taken this account's ${what}.`)
}

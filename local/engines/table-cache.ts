// What this process has lately read from the table, or written to it. Nothing else writes there, so
// an answer from memory is the one that the engine would give. Every write still goes to the engine.
import { setImmediate as nextTurn } from 'node:timers/promises'
import type {
  BatchGetItemInput,
  BatchGetItemOutput,
  DeleteItemInput,
  GetItemInput,
  GetItemOutput,
  PutItemInput,
  QueryInput,
  QueryOutput,
  TransactWriteItem,
  TransactWriteItemsInput,
} from '@aws-sdk/client-dynamodb'
import { Recent } from '../../shared/model/recent.ts'
import { type Attributes, decodeKey, type Key } from '../../shared/store/item.ts'
import { isTableState } from '../../shared/store/table-state.ts'
import { type EngineCall, EngineFault } from './direct-calls.ts'

const MOST_SLOTS = 16_384
/** In characters. With the above, it bounds the memory at some tens of megabytes. */
const LARGEST_KEPT = 4096
/** What an item's keys and revision count as. */
const BESIDE_DATA = 150
/** A list or an agent's whole state would push out what is read all the time. */
const LARGEST_BATCH = 16
const ANSWERS_PER_TURN = 64
const OTHER_READS = ['Scan', 'DescribeTable']

/**
 * For an item, or for the last query of a partition. It is taken before the engine is asked, and
 * filled afterwards. A write that comes between drops it, so a stale answer fills a lost slot.
 */
interface Slot {
  question?: string
  answer?: GetItemOutput & QueryOutput
  /** It has every item of the partition, in ascending order. */
  isWhole?: boolean
}

interface Change {
  key: Key
  /** What a read gives afterwards. Only the engine knows that of an update. */
  result?: GetItemOutput
}

export class TableCache {
  private readonly slots = new Recent<Slot>(MOST_SLOTS)
  /** How many writes are under way, by the name of the slot. */
  private readonly writers = new Map<string, number>()
  /** Those whose keys are not known. */
  private blindWriters = 0
  private answered = 0

  constructor(private readonly engine: EngineCall) {}

  readonly call: EngineCall = (action, input) => {
    switch (action) {
      case 'GetItem':
        return this.get(input as GetItemInput)
      case 'BatchGetItem':
        return this.getMany(input as BatchGetItemInput)
      case 'Query':
        return this.query(input as QueryInput)
      case 'PutItem':
        return this.write(action, input, [{ Put: input as PutItemInput }])
      case 'DeleteItem':
        return this.write(action, input, [{ Delete: input as DeleteItemInput }])
      case 'TransactWriteItems':
        return this.write(action, input, (input as TransactWriteItemsInput).TransactItems)
      default:
        return OTHER_READS.includes(action) ? this.engine(action, input) : this.blind(action, input)
    }
  }

  private async get(input: GetItemInput): Promise<GetItemOutput> {
    const name = nameOf(input.Key)
    const known = this.slots.get(name)?.answer
    if (known) return this.fromMemory({ ...known })
    const slot = this.reserveItem(decodeKey(input.Key ?? {}))
    const output: GetItemOutput = await this.engine('GetItem', input)
    fillItem(slot, output.Item)
    return output
  }

  private async getMany(input: BatchGetItemInput): Promise<BatchGetItemOutput> {
    const [table = '', { Keys = [] } = {}] = Object.entries(input.RequestItems ?? {})[0] ?? []
    if (Keys.length > LARGEST_BATCH) return this.engine('BatchGetItem', input)
    const known = Keys.map((key): GetItemOutput | undefined => this.slots.get(nameOf(key))?.answer)
    if (known.length > 0 && known.every((answer) => answer !== undefined)) {
      const items = known.flatMap(({ Item }) => (Item ? [Item] : []))
      return this.fromMemory({ Responses: { [table]: items } })
    }
    const slots = new Map(Keys.map((key) => [nameOf(key), this.reserveItem(decodeKey(key))]))
    const output: BatchGetItemOutput = await this.engine('BatchGetItem', input)
    for (const key of output.UnprocessedKeys?.[table]?.Keys ?? []) slots.delete(nameOf(key))
    const found = new Map(output.Responses?.[table]?.map((item) => [nameOf(item), item]))
    for (const [name, slot] of slots) fillItem(slot, found.get(name))
    return output
  }

  private async query(input: QueryInput): Promise<QueryOutput> {
    const partition = input.ExpressionAttributeValues?.[':pk']?.S
    if (partition === undefined || input.IndexName) return this.engine('Query', input)
    const question = JSON.stringify(input)
    const last = this.slots.get(partitionName(partition))
    if (last?.answer && last.question === question) return this.fromMemory({ ...last.answer })
    const slot = this.reserve(partitionName(partition))
    const output: QueryOutput = await this.engine('Query', input)
    const isWhole = asksForAll(input) && !output.LastEvaluatedKey
    if (isSmall(output.Items ?? []))
      Object.assign(slot, { question, isWhole, answer: { ...output } })
    return output
  }

  /** Now and then in a later turn, or a loop that reads until something changes would shut out the change. */
  private fromMemory<T>(answer: T): T | Promise<T> {
    return ++this.answered % ANSWERS_PER_TURN === 0 ? nextTurn(answer) : answer
  }

  private async write(action: string, input: object, writes: TransactWriteItem[] = []) {
    const changes = writes.flatMap(changeBy)
    const partitions = [...new Set(changes.map(({ key }) => key.pk))]
    const fills = [
      ...changes.map((change) => this.expectItem(change)),
      ...partitions.map((pk) => this.expectPartition(pk, changes)),
    ]
    const names = [...changes.map(({ key }) => itemName(key)), ...partitions.map(partitionName)]
    const output = await this.counted(action, input, (step) => {
      for (const name of names) {
        const writers = (this.writers.get(name) ?? 0) + step
        if (writers > 0) this.writers.set(name, writers)
        else this.writers.delete(name)
      }
    })
    for (const fill of fills) fill?.()
    return output
  }

  /** Forgets what the change touches. Returns what to do once it has been made. */
  private expectItem({ key, result }: Change): (() => void) | undefined {
    this.slots.delete(itemName(key))
    if (!result) return undefined
    const slot = this.reserveItem(key)
    return () => fillItem(slot, result.Item)
  }

  /** The same for a partition's query, which is kept up only if it has asked for all of it. */
  private expectPartition(pk: string, all: Change[]): (() => void) | undefined {
    const name = partitionName(pk)
    const { question, answer, isWhole } = this.slots.get(name) ?? {}
    this.slots.delete(name)
    const changes = isWhole ? all.filter(({ key }) => key.pk === pk) : []
    if (!isWhole || changes.some(({ result }) => !result)) return undefined
    const slot = this.reserve(name)
    const kept = (answer?.Items ?? []).filter(({ sk }) =>
      changes.every(({ key }) => key.sk !== sk?.S),
    )
    const Items = [
      ...kept,
      ...changes.flatMap(({ result }) => (result?.Item ? [result.Item] : [])),
    ].sort(bySortKey)
    return () => isSmall(Items) && Object.assign(slot, { question, isWhole, answer: { Items } })
  }

  private blind(action: string, input: object): Promise<object> {
    this.slots.clear()
    return this.counted(action, input, (step) => {
      this.blindWriters += step
    })
  }

  /** A write that got no answer may land at any time, so it stays under way for good. */
  private async counted(action: string, input: object, count: (step: number) => void) {
    count(1)
    try {
      const output = await this.engine(action, input)
      count(-1)
      return output
    } catch (error) {
      if (error instanceof EngineFault) count(-1)
      throw error
    }
  }

  /** `berth backup` writes the table's state, from a process of its own. */
  private reserveItem(key: Key): Slot {
    return isTableState(key) ? {} : this.reserve(itemName(key))
  }

  /** During a write it is lost from the start. */
  private reserve(name: string): Slot {
    return this.blindWriters > 0 || this.writers.has(name) ? {} : this.slots.set(name, {})
  }
}

function changeBy({ Put, Update, Delete }: TransactWriteItem): Change[] {
  if (Put?.Item) return [{ key: decodeKey(Put.Item), result: { Item: Put.Item } }]
  if (Delete?.Key) return [{ key: decodeKey(Delete.Key), result: {} }]
  return Update?.Key ? [{ key: decodeKey(Update.Key) }] : []
}

function asksForAll(query: QueryInput): boolean {
  const { KeyConditionExpression, ScanIndexForward, Limit, ExclusiveStartKey } = query
  const isNarrowed = Limit !== undefined || ExclusiveStartKey || query.FilterExpression
  return KeyConditionExpression === 'pk = :pk' && ScanIndexForward !== false && !isNarrowed
}

function bySortKey(one: Attributes, other: Attributes): number {
  return Buffer.compare(Buffer.from(one.sk?.S ?? ''), Buffer.from(other.sk?.S ?? ''))
}

/** With the length, so that no two slots share a name, whatever text a request has put into a key. */
function partitionName(pk: string): string {
  return `${pk.length} ${pk}`
}

function itemName({ pk, sk }: Key): string {
  return `${partitionName(pk)} ${sk}`
}

function nameOf(key: Attributes = {}): string {
  return itemName(decodeKey(key))
}

function fillItem(slot: Slot | undefined, Item: Attributes | undefined): void {
  if (slot && isSmall(Item ? [Item] : [])) slot.answer = Item ? { Item } : {}
}

function isSmall(items: Attributes[]): boolean {
  return (
    items.reduce((size, { data }) => size + BESIDE_DATA + (data?.S?.length ?? 0), 0) <= LARGEST_KEPT
  )
}

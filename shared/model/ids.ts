import { hash, randomBytes } from 'node:crypto'
import { v7 } from 'uuid'
import { canonicalJson } from './json.ts'

/** Short enough to type, and fit for a host name or a queue name. */
export function shortId(prefix: 'acct' | 'comp'): string {
  return `${prefix}-${randomBytes(8).toString('hex')}`
}

/** A UUID that sorts by the time it was made, so that lists come oldest first. */
export function sortableId(): string {
  return v7()
}

/** Turns any text into a key of fixed length that holds no separator. */
export function digest(text: string): string {
  // UTF-8 would make one character of all unpaired surrogates.
  return hash('sha256', Buffer.from(text, 'utf16le')).slice(0, 32)
}

/** The same for equal values, whatever the order of their keys. */
export function digestJson(value: unknown): string {
  return digest(canonicalJson(value))
}

/** Spreads texts evenly over the numbers below `count`. Stored data depends on the result. */
export function shardOf(text: string, count: number): number {
  return Number.parseInt(digest(text).slice(0, 4), 16) % count
}

import { hash, randomBytes, timingSafeEqual } from 'node:crypto'
import type { Credential, TenantPrincipal } from '../model/principal.ts'

/** The id finds the record, so that the secret itself is only ever compared in constant time. */
const TOKEN = /^berth_(?<id>[0-9a-f]{24})_[0-9a-f]{64}$/

export interface NewToken {
  token: string
  credential: Credential
}

export function newToken(principal: TenantPrincipal, now: number): NewToken {
  const id = randomBytes(12).toString('hex')
  const token = `berth_${id}_${newSecret()}`
  return {
    token,
    credential: { id, type: 'token', hash: sha256(token), principal, createdAt: now },
  }
}

export function newSecret(): string {
  return randomBytes(32).toString('hex')
}

export function credentialIdOf(token: string): string | undefined {
  return TOKEN.exec(token)?.groups?.id
}

export function sha256(data: string | Uint8Array): string {
  return hash('sha256', data)
}

export function hasHash(secret: string | Uint8Array, known: string): boolean {
  return timingSafeEqual(Buffer.from(sha256(secret)), Buffer.from(known))
}

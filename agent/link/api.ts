import { z } from 'zod'
import { isHttpUrl } from '../../shared/model/text.ts'
import {
  type Answer,
  agentPaths,
  desiredPage,
  type Heartbeat,
  type HeartbeatReply,
  heartbeatReply,
  instanceTokenReply,
  type QueueCredentials,
  queueCredentials,
  type Report,
  type SharedInstance,
  sharedPage,
} from '../../shared/protocol/agent.ts'
import {
  type CommandName,
  type CommandResult,
  downloads,
  type downloadsRequest,
  type UploadTicket,
  uploadTicket,
} from '../../shared/protocol/commands.ts'
import {
  SLAP_CONNECTION_PATH,
  type SlapConnection,
  type SlapConnectionRequest,
  slapConnection,
} from '../../shared/protocol/slap-connection.ts'
import { type VisitClaim, type VisitResult, visitOrder } from '../../shared/protocol/visits.ts'
import { withTimeout } from '../async/signals.ts'
import type { Admission } from './admission.ts'
import type { Channel } from './channel.ts'

/** A little over the time that API Gateway allows. */
const CALL_TIMEOUT_MS = 35_000

/** Items are checked one by one later: one of a kind from the future must not hide the others. */
const uncheckedPage = desiredPage.extend({ items: z.array(z.unknown()) })

/** Also one from a newer control plane, whose caller is better refused than left to wait. */
const anyOrder = visitOrder.extend({ task: z.unknown() })
export type AnyOrder = z.infer<typeof anyOrder>

export type DownloadsRequest = z.infer<typeof downloadsRequest>

/** A value, or its JSON. */
type Body = object | string

class ApiError extends Error {
  constructor(
    readonly status: number,
    body: string,
  ) {
    const cause = causeIn(body).replace(/\s+/g, ' ').slice(0, 300)
    super(`The control plane answered ${status} ${cause}`.trim())
  }
}

/** It may end up in a tenant's operation, where JSON would be noise. */
function causeIn(body: string): string {
  try {
    const { error } = JSON.parse(body)
    return typeof error === 'string' ? error : body
  } catch {
    return body
  }
}

export function hasStatus(error: unknown, ...statuses: number[]): boolean {
  return error instanceof ApiError && statuses.includes(error.status)
}

/** The agent's routes of the control plane. Each call is tried once. */
export class Api {
  /** Without a slash at the end. */
  readonly url: string

  constructor(
    url: string,
    private readonly token: string,
    readonly channel: Channel,
    readonly admission: Admission,
  ) {
    if (!isHttpUrl(url)) {
      throw new Error(`"${url}" is not an http or https URL. Check --url.`)
    }
    if (!/^[!-~]+$/.test(token)) {
      throw new Error("The token is empty or not one word. Give the computer's token alone.")
    }
    this.url = url.replace(/\/+$/, '')
  }

  async heartbeat(heartbeat: Heartbeat, signal: AbortSignal): Promise<HeartbeatReply> {
    return parse(heartbeatReply, await this.call('POST', agentPaths.heartbeat, signal, heartbeat))
  }

  async queueCredentials(signal: AbortSignal): Promise<QueueCredentials> {
    return parse(queueCredentials, await this.call('POST', agentPaths.queueCredentials, signal))
  }

  desiredState(signal: AbortSignal): Promise<unknown[]> {
    return this.allPages(agentPaths.desiredState, {}, uncheckedPage, signal)
  }

  async sharedInstances(instance: string, signal: AbortSignal): Promise<SharedInstance[]> {
    await this.admission.granted(signal)
    return this.allPages(agentPaths.sharedInstances, { instance }, sharedPage, signal)
  }

  async report(report: Report, signal: AbortSignal): Promise<void> {
    await this.post(agentPaths.report, report, signal)
  }

  /** Takes the report as text, since only the same bytes count as the same report. */
  async usage(json: string, signal: AbortSignal): Promise<void> {
    await this.post(agentPaths.usage, json, signal)
  }

  async answer(answer: Answer, signal: AbortSignal): Promise<void> {
    await this.post(agentPaths.answer, answer, signal)
  }

  /** Undefined when the instance is not on this computer. */
  async instanceToken(instance: string, signal: AbortSignal): Promise<string | undefined> {
    const reply = await this.postIfKnown(agentPaths.instanceToken, { instance }, signal)
    return reply === undefined ? undefined : parse(instanceTokenReply, reply).token
  }

  async slapConnection(
    request: SlapConnectionRequest,
    signal: AbortSignal,
  ): Promise<SlapConnection> {
    return parse(slapConnection, await this.post(SLAP_CONNECTION_PATH, request, signal))
  }

  /** Undefined when the instance or package is not on this computer, or has nothing to download. */
  async downloads(request: DownloadsRequest, signal: AbortSignal): Promise<string[] | undefined> {
    const reply = await this.postIfKnown(agentPaths.downloads, request, signal)
    return reply === undefined ? undefined : parse(downloads, reply).urls
  }

  /** Whether the command is still wanted. */
  async claim(command: CommandName, signal: AbortSignal): Promise<boolean> {
    return (await this.postIfKnown(agentPaths.claim, command, signal)) !== undefined
  }

  /** Undefined when the command is no longer wanted. */
  async uploadTicket(
    request: CommandName & { size: number },
    signal: AbortSignal,
  ): Promise<UploadTicket | undefined> {
    const reply = await this.postIfKnown(agentPaths.upload, request, signal)
    return reply === undefined ? undefined : parse(uploadTicket, reply)
  }

  /** The result of a command that the control plane has forgotten counts as taken. */
  async result(result: CommandResult, signal: AbortSignal): Promise<void> {
    await this.postIfKnown(agentPaths.result, result, signal)
  }

  /** Undefined when the visit is no longer wanted, or is another claimant's. */
  async visitClaim(claim: VisitClaim, signal: AbortSignal): Promise<AnyOrder | undefined> {
    const reply = await this.postIfKnown(agentPaths.visitClaim, claim, signal)
    return reply === undefined ? undefined : parse(anyOrder, reply)
  }

  /** Whether the visit is still wanted. */
  async visitRenewal(claim: VisitClaim, signal: AbortSignal): Promise<boolean> {
    return (await this.postIfKnown(agentPaths.visitRenewal, claim, signal)) !== undefined
  }

  /** Undefined when the visit is no longer wanted. */
  async visitUpload(
    request: VisitClaim & { size: number },
    signal: AbortSignal,
  ): Promise<UploadTicket | undefined> {
    const reply = await this.postIfKnown(agentPaths.visitUpload, request, signal)
    return reply === undefined ? undefined : parse(uploadTicket, reply)
  }

  async visitResult(result: VisitResult, signal: AbortSignal): Promise<void> {
    await this.postIfKnown(agentPaths.visitResult, result, signal)
  }

  /** A URL that the control plane gave, which may be relative to its own. */
  resolve(url: string): URL {
    return new URL(url, `${this.url}/`)
  }

  private async allPages<T>(
    path: string,
    query: Record<string, string>,
    schema: z.ZodType<{ items: T[]; next?: string }>,
    signal: AbortSignal,
  ): Promise<T[]> {
    const items: T[] = []
    const search = new URLSearchParams(query)
    for (;;) {
      const page = parse(
        schema,
        await this.call('GET', search.size ? `${path}?${search}` : path, signal),
      )
      items.push(...page.items)
      if (page.next === undefined) return items
      search.set('cursor', page.next)
    }
  }

  /** Undefined for a 404. */
  private postIfKnown(path: string, body: Body, signal: AbortSignal): Promise<string | undefined> {
    return this.post(path, body, signal).catch((error) => {
      if (!hasStatus(error, 404)) throw error
      return undefined
    })
  }

  private async post(path: string, body: Body, signal: AbortSignal): Promise<string> {
    await this.admission.granted(signal)
    return this.call('POST', path, signal, body)
  }

  private call(method: string, path: string, parent: AbortSignal, body?: Body): Promise<string> {
    return withTimeout(CALL_TIMEOUT_MS, parent, async (signal) => {
      const { status, text } = await this.channel.call(new URL(this.url + path), {
        method,
        headers: {
          authorization: `Bearer ${this.token}`,
          accept: 'application/json',
          ...(body && { 'content-type': 'application/json' }),
        },
        body: typeof body === 'object' ? JSON.stringify(body) : body,
        signal,
      })
      if (status === 401) this.admission.refuse()
      if (status >= 300) throw new ApiError(status, text)
      return text
    })
  }
}

function parse<T>(schema: z.ZodType<T>, reply: string): T {
  try {
    return schema.parse(JSON.parse(reply))
  } catch (cause) {
    // The reply may hold secrets, so it is not quoted.
    throw new Error('The answer is not one that a Berth control plane gives', { cause })
  }
}

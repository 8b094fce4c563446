import { z } from 'zod'
import type { InstanceState } from '../../shared/model/instance.ts'

export type Send = (path: string, init: RequestInit) => Promise<Response>

const INSTANCES = '/api/v1/instance'

/** With a `reason`, it would be waiting for a place. */
const placed = z.strictObject({ status: z.literal('processing') })
// Made once, since the clients share the cores with what they measure.
const reached = {
  started: z.object({ status: z.literal('started') }),
  stopped: z.object({ status: z.literal('stopped') }),
  destroyed: z.object({ status: z.literal('destroyed') }),
}

/** An account's calls of the SlapOS API. Any answer but the right one throws. */
export class Tenant {
  constructor(
    private readonly send: Send,
    private readonly token: string,
    private readonly release: string,
  ) {}

  /** Answered once the change is stored, and the instance has a place. */
  request(title: string, status: InstanceState): Promise<Headers> {
    return this.call(INSTANCES, placed.or(reached[status]), this.bodyOf(title, status))
  }

  /** Answered once the computer has reported the state. */
  reach(title: string, status: InstanceState): Promise<Headers> {
    return this.call(INSTANCES, reached[status], this.bodyOf(title, status), { Prefer: 'wait=25' })
  }

  get(id: string): Promise<Headers> {
    return this.call(`${INSTANCES}/${id}`, z.object({ status: z.string() }))
  }

  /** A full page, with the records, from the oldest instance on. */
  list(limit: number): Promise<Headers> {
    const expected = z.object({ items: z.array(z.unknown()).length(limit) })
    return this.call(`${INSTANCES}?expand=true&limit=${limit}`, expected)
  }

  private bodyOf(title: string, status: InstanceState): string {
    const release = { software_release: this.release, software_type: 'default' }
    return JSON.stringify({ title, status, ...release, slave: false, parameter: {}, sla: {} })
  }

  private async call(
    path: string,
    expected: z.ZodType,
    body?: string,
    more = {},
  ): Promise<Headers> {
    const headers = { Authorization: `Bearer ${this.token}`, ...more }
    const response = await this.send(path, { method: body ? 'POST' : 'GET', headers, body })
    const text = await response.text()
    const answer = response.ok ? expected.safeParse(JSON.parse(text)) : undefined
    if (!answer?.success) throw new Error(`${path} was answered ${response.status} ${text}`)
    return response.headers
  }
}

import type { Duplex, Readable } from 'node:stream'
import { finished } from 'node:stream/promises'
import { abortable } from '../../shared/model/abortable.ts'
import {
  type ChannelName,
  type ClientMessage,
  type ComputerMessage,
  clientMessage,
} from '../../shared/protocol/stream/channels.ts'
import { messagesOf, sendMessage } from '../../shared/protocol/stream/control.ts'
import { openStream } from '../../shared/protocol/stream/open-stream.ts'
import type { Stream } from '../../shared/protocol/stream/stream.ts'
import type { TerminalSize, VisitFault } from '../../shared/protocol/visits.ts'
import { withTimeout } from '../async/signals.ts'
import { Fault } from '../drivers/entrance.ts'
import type { VisitParts } from './errand.ts'

interface Controls {
  resize?(size: TerminalSize): void
  signal?(number: number): void
}

export function openMeeting(
  relayUrl: string,
  work: AbortController,
  { api, settings }: VisitParts,
): Meeting {
  const dial = api.channel.dial(api.resolve(relayUrl))
  return new Meeting(openStream(dial), work, settings.meetingMs)
}

/** The computer's end of a visit's stream. A failure of either the stream or the work aborts both. */
export class Meeting {
  /** The last that the client asked for before `start`. */
  size: TerminalSize | undefined
  /** Resolves if the stream ends in good order, whichever end has finished it. */
  readonly parted: Promise<void>
  private readonly messages: AsyncIterator<ClientMessage>
  private hasStarted = false

  constructor(
    private readonly stream: Stream,
    private readonly work: AbortController,
    private readonly patienceMs: number,
  ) {
    this.messages = messagesOf(stream, clientMessage)
    this.parted = new Promise((resolve) => {
      void stream.ended.then((cause) => {
        if (cause === undefined) resolve()
        else work.abort(new Fault('failed', `The connection to the client has ended: ${cause}`))
      })
    })
    const abort = (): void => stream.abort(work.signal.reason.message)
    if (work.signal.aborted) abort()
    work.signal.addEventListener('abort', abort)
  }

  async awaitStart(): Promise<void> {
    const started = await this.inTime(async () => {
      for (let message = await this.next(); message; message = await this.next()) {
        if (message.type === 'start') return true
        if (message.type === 'resize') this.size = message
      }
      return false
    })
    if (started) return
    this.abort(started === false ? 'The client has left.' : 'The client did not connect in time.')
    this.work.signal.throwIfAborted()
  }

  /** Says `started`, and from then on obeys the client, also in what it has asked since `start`. */
  begin(controls: Controls = {}): void {
    this.hasStarted = true
    this.send({ type: 'started' })
    this.obey(controls).catch(() => this.abort("The client's request could not be obeyed."))
  }

  channel(name: ChannelName): Duplex {
    return this.stream.channel(name)
  }

  /** Resolves when the output has ended, or failed. The channel stays open until `finish`. */
  async forward(output: Readable, name: ChannelName): Promise<void> {
    output.pipe(this.channel(name), { end: false })
    await finished(output, { writable: false })
  }

  /** Rejects unless all that was written has arrived. */
  async finish(): Promise<void> {
    await abortable(this.stream.finish(), this.work.signal)
    this.work.signal.throwIfAborted()
  }

  /** Tells the client, if it comes in time. */
  async fail(fault: VisitFault): Promise<void> {
    if (!this.hasStarted && !this.work.signal.aborted) {
      this.send({ type: 'failed', ...fault })
      await this.inTime(() => this.stream.finish())
    }
    this.abort(fault.message)
  }

  abort(message: string): void {
    this.work.abort(new Fault('failed', message))
  }

  private async obey(controls: Controls): Promise<void> {
    for (let message = await this.next(); message; message = await this.next()) {
      if (message.type === 'resize') controls.resize?.(message)
      if (message.type === 'signal') controls.signal?.(message.signal)
    }
  }

  private async next(): Promise<ClientMessage | undefined> {
    const result = await this.messages.next()
    return result.done ? undefined : result.value
  }

  private send(message: ComputerMessage): void {
    sendMessage(this.stream, message)
  }

  /** Undefined if the client takes too long, or the work is aborted. */
  private inTime<T>(wait: () => Promise<T>): Promise<T | undefined> {
    const waiting = (signal: AbortSignal): Promise<T> => abortable(wait(), signal)
    return withTimeout(this.patienceMs, this.work.signal, waiting).catch(() => undefined)
  }
}

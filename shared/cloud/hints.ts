import { EventEmitter } from 'node:events'

export interface Subscription {
  /** Ends early at a hint, and at once if one came since the last pause. */
  pause(ms: number): Promise<void>
  /** Whether a hint has come since the last pause. */
  isHinted(): boolean
  end(): void
}

/**
 * Tells waiters in this process that a record has changed. A hint may never come, and between
 * Lambdas none does, so a waiter also polls.
 */
export class Hints {
  private readonly topics = new EventEmitter().setMaxListeners(0)

  notify(topic: string): void {
    this.topics.emit(topic)
  }

  subscribe(topic: string): Subscription {
    let hinted = false
    let wake = (): void => {}
    const listener = (): void => {
      hinted = true
      wake()
    }
    this.topics.on(topic, listener)
    return {
      async pause(ms) {
        if (!hinted) {
          await new Promise<void>((resolve) => {
            const timer = setTimeout(resolve, ms)
            wake = () => {
              clearTimeout(timer)
              resolve()
            }
          })
        }
        hinted = false
      },
      isHinted: () => hinted,
      end: () => this.topics.off(topic, listener),
    }
  }
}

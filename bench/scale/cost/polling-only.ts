import { Hints, type Subscription } from '../../../shared/cloud/hints.ts'
import type { Till } from './till.ts'

/** How long the computer is taken to need while a request is held. */
export const WORK_MS = 2000

/** Between Lambdas no hint passes. A held request's pauses are billed here, and not sat out. */
export class PollingOnly extends Hints {
  /** Has the computer finish. Called in the pause in which it would. */
  finishWork = async (): Promise<void> => {}

  constructor(private readonly till: Till) {
    super()
  }

  override subscribe(): Subscription {
    let heldMs = 0
    return {
      pause: async (ms) => {
        this.till.spend({}, ms)
        heldMs += ms
        if (heldMs >= WORK_MS) await this.finishWork()
      },
      isHinted: () => false,
      end() {},
    }
  }
}

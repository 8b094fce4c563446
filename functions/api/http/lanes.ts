/** In each lane so many go at once, and the rest wait in order. No lane waits for another. */
export class Lanes {
  private readonly lanes = new Map<string, { going: number; waiting: (() => void)[] }>()

  constructor(private readonly atOnce: number) {}

  /** Resolves with the way to leave. */
  async enter(name: string): Promise<() => void> {
    const lane = this.lanes.get(name) ?? { going: 0, waiting: [] }
    this.lanes.set(name, lane)
    if (lane.going < this.atOnce) lane.going++
    else await new Promise<void>((resolve) => lane.waiting.push(resolve))
    return () => {
      const next = lane.waiting.shift()
      if (next) next()
      else if (--lane.going === 0) this.lanes.delete(name)
    }
  }
}

/** One request's place in a lane, which it can give up and queue for again. */
export class Turn {
  private place?: Promise<() => void>
  private isOver = false

  constructor(
    private readonly lanes: Lanes,
    private readonly name: string,
  ) {}

  async take(): Promise<void> {
    if (!this.isOver) this.place ??= this.lanes.enter(this.name)
    await this.place
  }

  readonly standAside = async (pause: Promise<unknown>): Promise<void> => {
    this.leave()
    await pause
    await this.take()
  }

  end(): void {
    this.isOver = true
    this.leave()
  }

  private leave(): void {
    // Not at once, or a lane whose reads all come from memory would be emptied before any other is heard.
    void this.place?.then((leave) => setImmediate(leave))
    this.place = undefined
  }
}

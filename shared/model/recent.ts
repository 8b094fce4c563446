/** A map of bounded size, which forgets what was set longest ago. */
export class Recent<T> {
  private readonly entries = new Map<string, T>()

  constructor(private readonly most: number) {}

  get(key: string): T | undefined {
    return this.entries.get(key)
  }

  set(key: string, value: T): T {
    this.entries.delete(key)
    this.entries.set(key, value)
    const [oldest] = this.entries.size > this.most ? this.entries.keys() : []
    if (oldest !== undefined) this.entries.delete(oldest)
    return value
  }

  delete(key: string): void {
    this.entries.delete(key)
  }

  clear(): void {
    this.entries.clear()
  }
}

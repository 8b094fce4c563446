// The other side of `startChild`.
import { once } from 'node:events'

export async function serveParent<Order, Answer extends object>(
  work: (order: Order) => Promise<Answer>,
): Promise<void> {
  process.once('disconnect', () => process.exit())
  const [order] = await once(process, 'message')
  process.send?.(await work(order))
}

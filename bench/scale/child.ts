// A process that is given one order, answers once, and lives until its parent lets go.
import { fork } from 'node:child_process'
import { once } from 'node:events'
import { basename, join } from 'node:path'
import { build } from 'esbuild'
import type { Teardown } from '../../local/teardown.ts'
import { FOR_NODE, OPTIONAL_ADDONS, REQUIRE_IN_MODULE } from '../../scripts/bundling.ts'
import { SLIM } from '../../scripts/slimming.ts'

export async function startChild<Order extends object, Answer>(
  module: string,
  order: Order,
  teardown: Teardown,
): Promise<Answer> {
  const env = { ...process.env, AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: 'true' }
  // Detached, so that Ctrl-C reaches only the parent, which clears up.
  const child = fork(await bundled(module), { env, execArgv: [], detached: true })
  const ended = once(child, 'exit')
  teardown.add(() => {
    child.kill('SIGKILL')
    return ended
  })
  child.send(order)
  const [answer] = await Promise.race([
    once(child, 'message'),
    ended.then(([code]) => Promise.reject(new Error(`${module} ended with ${code}.`))),
  ])
  return answer
}

/** As the command is. From its source, each function would be given its name whenever it is made. */
async function bundled(module: string): Promise<string> {
  const outfile = join('node_modules/.cache/berth-scale', `${basename(module, '.ts')}.mjs`)
  await build({
    ...FOR_NODE,
    ...SLIM,
    entryPoints: [join(import.meta.dirname, module)],
    outfile,
    format: 'esm',
    external: OPTIONAL_ADDONS,
    banner: { js: REQUIRE_IN_MODULE },
  })
  return outfile
}

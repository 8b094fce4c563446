import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { build } from 'esbuild'
import { beforeAll } from 'vitest'
import { FOR_NODE, OPTIONAL_ADDONS, REQUIRE_IN_MODULE } from '../../../scripts/bundling.ts'
import { SLIM } from '../../../scripts/slimming.ts'

/** For a program in this folder that a file's tests start many times. Gives the way to its path. */
export function bundledProgram(name: string) {
  let dir: string

  beforeAll(async () => {
    dir = await mkdtemp(join(tmpdir(), 'berth-program-'))
    await build({
      ...FOR_NODE,
      ...SLIM,
      entryPoints: { program: join(import.meta.dirname, name) },
      outdir: dir,
      outExtension: { '.js': '.mjs' },
      format: 'esm',
      splitting: true,
      external: OPTIONAL_ADDONS,
      banner: { js: REQUIRE_IN_MODULE },
      // So that it finds the native module, which is not bundled.
      define: { 'import.meta.url': JSON.stringify(import.meta.url) },
    })
    return () => rm(dir, { recursive: true })
  })

  return () => join(dir, 'program.mjs')
}

// Vitest loads the source module by module, anew for each test file, which takes a second or two of
// CPU each time. So the files of a run are bundled first, as the command is, and Node loads those.
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs'
import { readFile } from 'node:fs/promises'
import { dirname, join, relative } from 'node:path'
import { pathToFileURL } from 'node:url'
import { build, type Plugin, transform } from 'esbuild'
import type { Plugin as VitePlugin } from 'vitest/config'
import type { Vitest } from 'vitest/node'
import { FOR_NODE, OPTIONAL_ADDONS, REQUIRE_IN_MODULE } from '../../scripts/bundling.ts'
import { SLIM } from '../../scripts/slimming.ts'

const ROOT = join(import.meta.dirname, '../..')
/** Vitest leaves what is in `node_modules` to Node. */
const KEPT_IN = join(ROOT, 'node_modules/.cache/berth-tests')

const UNBUNDLED = [
  ...OPTIONAL_ADDONS,
  'vitest',
  // These read files of their own, or are large and serve few tests.
  '@seriousme/openapi-schema-validator',
  'aws-cdk-lib',
  'axe-core',
  'cdk-nag',
  'constructs',
  'esbuild',
  'koffi',
  'playwright-core',
  'typescript',
  // The first must run before the second, and chunks keep no such order.
  'reflect-metadata',
  '@peculiar/x509',
]

/** Replaces each test file with an import of its bundle. In watch mode it does nothing. */
export function bundledTests(): VitePlugin {
  const directories = new Map<string, Promise<string>>()
  let vitest: Vitest

  async function bundleOf(file: string) {
    if (!directories.has(file)) {
      const files = [...new Set([file, ...vitest.state.getPaths()])]
      const directory = bundle(files, directoryUntilExit())
      for (const each of files) directories.set(each, directory)
    }
    return join(await directories.get(file), relative(ROOT, file).replace(/\.ts$/, '.mjs'))
  }

  return {
    name: 'bundled-tests',
    configureVitest(context) {
      vitest = context.vitest
    },
    async load(file) {
      if (vitest.config.watch || !file.endsWith('.test.ts')) return undefined
      // A sandboxed file starts a Vitest for itself, which inherits the bundle.
      const path = JSON.stringify(process.env.BERTH_TEST_BUNDLE ?? (await bundleOf(file)))
      return `process.env.BERTH_TEST_BUNDLE = ${path}; await import(${path})`
    },
  }
}

function directoryUntilExit() {
  mkdirSync(KEPT_IN, { recursive: true })
  const path = mkdtempSync(`${KEPT_IN}/`)
  process.once('exit', () => rmSync(path, { recursive: true, force: true }))
  return path
}

async function bundle(entryPoints: string[], outdir: string) {
  await build({
    ...FOR_NODE,
    ...SLIM,
    entryPoints,
    outdir,
    outbase: ROOT,
    outExtension: { '.js': '.mjs' },
    format: 'esm',
    splitting: true,
    metafile: false,
    sourcemap: true,
    sourcesContent: false,
    external: UNBUNDLED,
    banner: { js: REQUIRE_IN_MODULE },
    plugins: [...SLIM.plugins, keepingPlaces],
  })
  return outdir
}

/** `import.meta` goes on telling where the source is, rather than the bundle. */
const keepingPlaces: Plugin = {
  name: 'keeping-places',
  setup(bundler) {
    bundler.onLoad({ filter: /\.ts$/ }, async ({ path }) => {
      const source = await readFile(path, 'utf8')
      if (!source.includes('import.meta')) return undefined
      const { code } = await transform(source, {
        loader: 'ts',
        sourcefile: path,
        sourcemap: 'inline',
        define: {
          'import.meta.url': JSON.stringify(pathToFileURL(path)),
          'import.meta.filename': JSON.stringify(path),
          'import.meta.dirname': JSON.stringify(dirname(path)),
        },
      })
      return { contents: code }
    })
  },
}

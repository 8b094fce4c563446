import { availableParallelism } from 'node:os'
import { defineConfig } from 'vitest/config'
import { bundledTests } from './test/runner/bundles.ts'
import { LongFirst } from './test/runner/long-first.ts'
import { AWS_ENVIRONMENT } from './test/support/aws-environment.ts'

export default defineConfig({
  plugins: [bundledTests()],
  test: {
    include: ['test/**/*.test.ts'],
    // Many tests wait on other processes, so a small machine also gains from several workers.
    maxWorkers: Math.max(4, availableParallelism() - 1),
    sequence: { sequencer: LongFirst },
    // Generous, since they only bound a hang: no test asserts on speed.
    testTimeout: 60_000,
    hookTimeout: 180_000,
    expect: { poll: { timeout: 30_000, interval: 25 } },
    env: {
      ...AWS_ENVIRONMENT,
      // Each Node would parse them at its start, and only npm leaves loopback.
      NODE_EXTRA_CA_CERTS: '',
      REGISTRY_CA_CERTS: process.env.NODE_EXTRA_CA_CERTS ?? '',
    },
  },
})

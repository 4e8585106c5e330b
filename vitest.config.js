import { defineConfig } from 'vitest/config';
import { leftOutReporter } from './scripts/left-out-reporter.js';

const INTEGRATION_TESTS = 'test/integration/**/*.test.ts';
const CONFORMANCE_TESTS = 'test/conformance/**/*.test.ts';
const FULL_UNIT_TESTS = 'test/full/unit/**/*.test.ts';
const FULL_INTEGRATION_TESTS = 'test/full/integration/**/*.test.ts';
const MANUAL_TESTS = 'test/full/manual/*.test.ts';

/** Loading src/ takes over a second, so these projects load it once for each worker, not for each file. */
const SHARED_MODULES = { isolate: false };

/** A project whose tests run against a shared cluster of one engine. */
function against(engine, name, options) {
  return {
    test: {
      name,
      provide: { engine },
      globalSetup: 'test/support/shared-broker.ts',
      testTimeout: 120_000,
      hookTimeout: 300_000,
      ...options,
    },
  };
}

/** A plugin, since `--reporter` would replace a reporter that is merely configured. */
const reportLeftOut = {
  name: 'report-left-out',
  configureVitest({ vitest }) {
    const advice = process.env.KLAMM_TEST_WITHOUT_KAFKA;
    if (advice) vitest.config.reporters.push(leftOutReporter(advice));
  },
};

export default defineConfig({
  test: {
    maxWorkers: 2,
    projects: [
      {
        plugins: [reportLeftOut],
        test: { name: 'unit', include: ['test/unit/**/*.test.ts'], testTimeout: 60_000 },
      },
      {
        test: {
          name: 'model',
          include: ['test/model/*.test.ts'],
          testTimeout: 600_000,
          hookTimeout: 120_000,
        },
      },
      against('apache', 'integration', { include: [INTEGRATION_TESTS], ...SHARED_MODULES }),
      against('memory', 'memory', { include: [INTEGRATION_TESTS, FULL_INTEGRATION_TESTS] }),
      against('apache', 'conformance-apache', { include: [CONFORMANCE_TESTS], ...SHARED_MODULES }),
      against('memory', 'conformance-memory', { include: [CONFORMANCE_TESTS], ...SHARED_MODULES }),
      against('apache', 'full', {
        include: ['test/full/**/*.test.ts'],
        exclude: [FULL_UNIT_TESTS, MANUAL_TESTS],
      }),
      { test: { name: 'full-unit', include: [FULL_UNIT_TESTS], testTimeout: 60_000 } },
      {
        // These need no shared broker, so they also run without Java.
        test: { name: 'manual', include: [MANUAL_TESTS], testTimeout: 300_000, hookTimeout: 300_000 },
      },
    ],
  },
});

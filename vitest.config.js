import { defineConfig } from 'vitest/config';
import { leftOutReporter } from './scripts/left-out-reporter.js';

const MANUAL_TESTS = 'test/full/manual/*.test.ts';

/** The tests of one folder, against a shared cluster of one engine. */
function against(engine, name, folder = name) {
  return {
    test: {
      name,
      include: [`test/${folder}/**/*.test.ts`],
      exclude: [MANUAL_TESTS],
      provide: { engine },
      globalSetup: 'test/support/shared-broker.ts',
      testTimeout: 120_000,
      hookTimeout: 300_000,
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
      against('apache', 'integration'),
      against('memory', 'memory', 'integration'),
      against('apache', 'conformance-apache', 'conformance'),
      against('memory', 'conformance-memory', 'conformance'),
      against('apache', 'full'),
      {
        // These need no shared broker, so they also run without Java.
        test: { name: 'manual', include: [MANUAL_TESTS], testTimeout: 300_000, hookTimeout: 300_000 },
      },
    ],
  },
});

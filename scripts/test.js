// Runs Vitest on real Kafka, or where Java or Maven is missing, on the memory engine.
// Usage: test.js quick|full [VITEST ARGUMENT…]
import { KafkaInstallation } from '../dist/esm/testing/apache/installation.js';
import { DEFAULT_KAFKA_VERSION } from '../dist/esm/testing/apache/version.js';
import { mayDoWithoutKafka } from './prerequisites.js';

const PROJECTS = {
  quick: ['unit', 'model', 'integration', 'conformance-apache', 'conformance-memory'],
  full: ['full', 'full-unit', 'memory', 'manual'],
  withoutKafka: ['unit', 'model', 'memory', 'conformance-memory'],
};

const [suite, ...args] = process.argv.slice(2);
let projects = PROJECTS[suite];

try {
  await KafkaInstallation.prepare(DEFAULT_KAFKA_VERSION);
} catch (error) {
  if (suite === 'full' || !mayDoWithoutKafka(error)) {
    console.error(error.message);
    process.exit(1);
  }

  console.log('Apache Kafka cannot run here, so the tests run on the memory engine.');
  projects = PROJECTS.withoutKafka;
  // With it, vitest.config.js adds the report of what was left out.
  process.env.KLAMM_TEST_WITHOUT_KAFKA = error.message;
}

// In this process, so that Vitest gets the signals and sets the exit status.
// The quick tests mostly wait for a broker. The full ones start clusters of their own, which need the cores.
const workers =
  suite === 'quick' && !args.some((arg) => arg.startsWith('--maxWorkers')) ? ['--maxWorkers=3'] : [];

process.argv.splice(2, Infinity, 'run', ...projects.map((name) => `--project=${name}`), ...workers, ...args);
await import(new URL('vitest.mjs', import.meta.resolve('vitest/package.json')).href);

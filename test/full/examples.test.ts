import { describe, expect, inject, it } from 'vitest';
import { launch, outputOf } from '../support/processes.js';

const OUTPUTS = {
  simple: ['Received: Hello, Kafka'],
  'multi-partition': ['ada', 'bob', 'eve'].map((name) =>
    expect.stringMatching(`^${name} on partition \\d: ordered, paid, shipped$`),
  ),
  batch: ['Stored 18, 19, 21', 'Stored 22', 'Dead letter -300: below absolute zero'],
  'bad-day': [
    'The circuit breaker is open',
    'Stored daily',
    'The circuit breaker is closed',
    'Dead letter endless: The call has timed out after callTimeoutMs (300 ms).',
  ],
  'typed-handlers': ['A cat named Tom', 'A dog with 3 tricks', 'Something else: "a goldfish"'],
  'request-reply': ['The root of 81 is 9', 'Refused: a negative number has no real root'],
  transactions: ['Aborted: 500 is over the limit', 'Booked: debit 30', 'Booked: credit 30'],
  pipeline: ['Processed: HELLO', 'Processed: GOODBYE'],
};

function run(...args) {
  const env = { KAFKA_BOOTSTRAP_SERVERS: inject('bootstrapServers') };
  return launch(process.execPath, ['examples/run.js', ...args], { env }).ended;
}

describe('the examples', () => {
  it.each(Object.entries(OUTPUTS))('%s runs to its end', async (name, lines) => {
    const { status, stdout, stderr } = await run(name);

    expect({ status, stderr }).toMatchObject({ status: 0 });
    expect(stdout.trim().split('\n').slice(2)).toEqual(lines);
  });

  it('are listed when none is named, and each of them is run here', async () => {
    const { status, stderr } = await run();

    expect(status).toBe(1);
    expect(new Set(stderr.match(/(?<=[:,] )[\w-]+/g))).toEqual(new Set(Object.keys(OUTPUTS)));
  });
});

describe('the example of a test passes', () => {
  const runNode = (...args) => outputOf(process.execPath, args, { env: { NO_COLOR: '1' } });

  it('in Vitest', async () => {
    const args = ['run', '--root=examples/testing', '--no-cache'];
    expect(await runNode('node_modules/vitest/vitest.mjs', ...args)).toMatch(/Tests +2 passed \(2\)/);
  });

  it('in node:test', async () => {
    const args = ['--test-reporter=tap', 'examples/testing/node.test.js'];
    expect(await runNode('--test', ...args)).toContain('# pass 1\n');
  });
});

/** Runs the examples of each release, unedited, against the built package of this commit. */
import { readdirSync } from 'node:fs';
import { join, parse } from 'node:path';
import { describe, expect, it } from 'vitest';
import { fileWith } from './demo.js';
import { outputOf } from './processes.js';
import { RELEASES, unpack } from './releases.js';

/** What each printed when it was released. */
const OUTPUTS = {
  simple: ['Received: Hello, Kafka'],
  'multi-partition': ['ada', 'bob', 'eve'].map((name) =>
    expect.stringMatching(`^${name} on partition \\d: ordered, paid, shipped$`),
  ),
  batch: ['Stored 18, 19, 21', 'Stored 22', 'Dead letter -300: below absolute zero'],
  'typed-handlers': ['A cat named Tom', 'A dog with 3 tricks', 'Something else: "a goldfish"'],
  'request-reply': ['The root of 81 is 9', 'Refused: a negative number has no real root'],
  transactions: ['Aborted: 500 is over the limit', 'Booked: debit 30', 'Booked: credit 30'],
  pipeline: ['Processed: HELLO', 'Processed: GOODBYE'],
};

export function describeReleasedExamples(bootstrapServers: () => string): void {
  describe.each(RELEASES)('of the examples of release $version,', (release) => {
    const folder = join(unpack(release), 'examples');
    const files = readdirSync(folder).filter((file) => /\.[jt]s$/.test(file));
    const names = files
      .map((file) => parse(file).name)
      .filter((name) => !['run', 'with-kafka'].includes(name));

    const node = (...args) =>
      outputOf(process.execPath, args, {
        env: { KAFKA_BOOTSTRAP_SERVERS: bootstrapServers(), NO_COLOR: '1' },
      });

    it.each(names)('%s prints what it did', async (name) => {
      const output = await node(join(folder, 'run.js'), name);
      expect(output.trim().split('\n').slice(2)).toEqual(OUTPUTS[name]);
    });

    it('the demo bills its orders', async () => {
      expect(await node(join(folder, 'demo/main.js'))).toContain('18 invoices for 18 orders');
    });

    it('the demo gets a file back as it was', async () => {
      const output = await node(join(folder, 'demo/main.js'), await fileWith('one\ntwo\n'));
      expect(output).toContain('2 lines came back unchanged');
    });

    it('the test for Vitest passes', async () => {
      const args = ['run', `--root=${join(folder, 'testing')}`, '--no-cache'];
      expect(await node('node_modules/vitest/vitest.mjs', ...args)).toMatch(/Tests +2 passed \(2\)/);
    });

    it('the test for node:test passes', async () => {
      const args = ['--test', '--test-reporter=tap', join(folder, 'testing/node.test.js')];
      expect(await node(...args)).toContain('# pass 1\n');
    });
  });
}

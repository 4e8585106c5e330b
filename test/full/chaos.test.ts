/** Runs what `npm run chaos` runs. It uses the built package, which `npm run test:full` builds first. */
import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { launch, processesIn } from '../support/processes.js';
import { scratchDirectory } from '../support/script.js';

const MAIN = fileURLToPath(new URL('../chaos/main.js', import.meta.url));

/** For a busy machine. */
const TIMEOUT_MS = 600_000;

async function chaos(flags: string) {
  const directory = await scratchDirectory();
  const { child, ended } = launch(process.execPath, [MAIN, '--out', directory, ...flags.split(' ')]);

  onTestFinished(() => void child.kill());
  return { directory, ...(await ended) };
}

test(
  'every workload comes through faults of brokers, clients and the network',
  { timeout: TIMEOUT_MS },
  async () => {
    // In two short rounds, this seed kills and pauses a coordinator, and has every fault of clients, the network and
    // the application. It kills a reader in the round that has the crashing record.
    const { directory, status, stdout, stderr } = await chaos(
      '--seed 5831 --faults 11 --records 10000 --rate 1000',
    );

    expect(stdout + stderr).toMatch(/ 0 violations in \d+ faults over \d{5,} acknowledged records\.\n$/);
    expect(stdout).toMatch(/ [12] outage, 1 hung-call, 1 crashing-record\.\n/);
    expect(status).toBe(0);
    expect(await readdir(directory)).toEqual([]);
    expect(processesIn(directory)).toEqual([]);
  },
);

test(
  'the checker finds a planted lost write, duplicate, early commit and needless dead letters',
  { timeout: TIMEOUT_MS },
  async () => {
    const { directory, status, stderr } = await chaos(
      '--seed 2 --workloads range,resilient-keys --kinds outage --faults 1 --records 0 --rate 1000 ' +
        '--plant lost-write,duplicate,early-commit,wrong-blame,no-breaker',
    );
    expect({ status, stderr }).toEqual({ status: 1, stderr: '' });

    const [run] = await readdir(directory);
    const violations = await readFile(join(directory, run, 'violations.txt'), 'utf8');

    expect(violations).toMatch(/^lost-write: .* at range\/0@0 was acknowledged, and is not in the log/m);
    expect(violations).toMatch(/^duplicate: .* repeats .* at range\/1@0/m);
    expect(violations).toMatch(
      /^early-commit: range committed offset 1 before it had handled .* at range\/2@0/m,
    );
    expect(violations).toMatch(/^outage-forward: .* failed in resilient-keys only during an outage/m);
    expect(violations).toMatch(/^needless-forward: .* never failed in resilient-keys/m);
  },
);

test.each([
  ['--faults many', '--faults takes a whole number from 0 up, but got "many".'],
  ['--workloads range,shared', '--workloads has no "shared". Choose from producer, range,'],
  ['--workloads share --plant duplicate', 'Add that to --workloads.'],
  ['--workloads resilient-share --kinds crashing-record', 'has no target in these workloads.'],
  ['--fault 3', 'Usage: npm run chaos'],
])('refuses %s', async (flags, advice) => {
  expect(await chaos(flags)).toMatchObject({
    status: 2,
    stdout: '',
    stderr: expect.stringContaining(advice),
  });
});

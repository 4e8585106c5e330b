/**
 * Workloads under faults on the memory engine, judged by the checker of the fault runs. A seed fixes the workload,
 * its options and its faults. The client's own jitter is not seeded, so a failure may take a few runs to come back.
 *
 * KLAMM_SEED is the first seed, and KLAMM_SEEDS how many there are.
 */
import { beforeAll, expect, test } from 'vitest';
import { seed as firstSeed } from '../../support/seed.js';
import { onLoopTime } from '../../unit/chaos/clock.js';
import { FAULT_KINDS } from '../../unit/chaos/faults.js';
import { runSeed, workloadOf } from '../../unit/chaos/run-seed.js';
import { WORKLOADS } from '../../unit/chaos/workloads.js';

const USUAL_COUNT = 308;
const AT_ONCE = 4;

const count = Number(process.env.KLAMM_SEEDS ?? USUAL_COUNT);
const seeds = Array.from({ length: count }, (_, index) => firstSeed + index);

const failures = new Map<number, string>();
const tally = new Map<string, number>();

async function runAll(queue: Iterable<number>) {
  for (const seed of queue) {
    const run = await runSeed(seed);

    for (const [what, times] of run.tally) tally.set(what, (tally.get(what) ?? 0) + times);
    if (run.problems.length > 0) failures.set(seed, describeFailure(seed, run));
  }
}

function describeFailure(seed: number, { problems, diary }) {
  return [
    `Seed ${seed} failed. To run it alone:`,
    `KLAMM_SEED=${seed} KLAMM_SEEDS=1 npx vitest run --project full-unit test/full/unit/chaos-seeds.test.ts`,
    ...problems.slice(0, 5),
    ...(failures.size === 0 ? ['What happened, by the millisecond:', ...diary] : []),
  ].join('\n');
}

beforeAll(
  async () => {
    const queue = seeds.values();

    // Faults make errors by the thousand, and Vitest has each take a hundred frames.
    Error.stackTraceLimit = 8;
    await onLoopTime(() => Promise.all(Array.from({ length: AT_ONCE }, () => runAll(queue))));
  },
  60_000 + count * 5000,
);

test.each(Object.keys(WORKLOADS))('under faults, nothing is lost by %s', (workload) => {
  const reports = [...failures].filter(([seed]) => workloadOf(seed) === workload).map(([, report]) => report);

  expect(reports.join('\n\n')).toBe('');
});

test.runIf(count >= USUAL_COUNT)(
  'the seeds meet every kind of fault, and writes that fail in each way',
  () => {
    // A transaction's unknown outcome comes about too, but so seldom that timing could leave a run without one.
    const outcomes = ['send not-written', 'send unknown', 'transaction committed', 'transaction aborted'];

    expect([...tally.keys()]).toEqual(expect.arrayContaining([...FAULT_KINDS, 'trap', ...outcomes]));
  },
);

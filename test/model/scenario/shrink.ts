/** Makes a failing scenario as short as it can be while it still fails. */
import { hasPossibleRecords } from './draw-records.js';
import type { Scenario } from './scenario.js';

type Json = unknown;

/** The properties without which their object means nothing. */
const REQUIRED = new Set(['seed', 'kind', 'id', 'do', 'api', 'error', 'to', 'timestamp', 'max']);
const LOWERABLE = new Set(['partitions', 'brokers', 'partition', 'times', 'max', 'concurrency', 'attempts']);

export async function shrink(
  scenario: Scenario,
  stillFails: (candidate: Scenario) => Promise<boolean>,
): Promise<Scenario> {
  let best = scenario;

  for (let before: Scenario | undefined; before !== best;) {
    before = best;

    // After a success the next candidate has the same index, so those that were tried wait for the next round.
    for (let index = 0, candidates = smaller(best); index < candidates.length;) {
      const candidate = candidates[index] as Scenario;

      if (hasPossibleRecords(candidate) && (await stillFails(candidate)))
        candidates = smaller((best = candidate));
      else index++;
    }
  }

  return best;
}

/** All values that are one step simpler, those that leave out most first. */
function smaller(value: Json, name = ''): Json[] {
  if (typeof value === 'number') return LOWERABLE.has(name) && value > 1 ? [value - 1] : [];
  if (typeof value !== 'object' || value === null) return [];

  if (Array.isArray(value)) {
    const half = Math.ceil(value.length / 2);

    return [
      ...(value.length > 3 ? [value.slice(0, half), value.slice(half)] : []),
      ...value.map((_, index) => value.toSpliced(index, 1)),
      ...value.flatMap((item, index) => smaller(item).map((simpler) => value.with(index, simpler))),
    ];
  }

  const entries = Object.entries(value);
  const without = (left: string) => Object.fromEntries(entries.filter(([key]) => key !== left));

  return [
    ...entries.filter(([key]) => !REQUIRED.has(key)).map(([key]) => without(key)),
    ...entries
      .toReversed()
      .flatMap(([key, item]) => smaller(item, key).map((simpler) => ({ ...value, [key]: simpler }))),
  ];
}

import type { ConsumerRecord } from '../../protocol/records/record.js';
import type { MaybePromise } from '../../support/async.js';
import { isThenable } from '../../support/callbacks.js';
import type { ListenerOptions } from '../options.js';
import type { Entry } from './entry.js';

type Test = NonNullable<ListenerOptions<unknown, unknown>['filter']>;

/** A record that another process finishes is never forgotten here, so the oldest have to go in the end. */
const MAX_REMEMBERED = 100_000;

/**
 * Asks the user's filter about each record once. A filter that drops duplicates would otherwise drop a record that
 * failed, at its next attempt, and so have it committed.
 */
export class RecordFilter {
  /** The records that have passed and are not finished. They may come again through a rebalance, a restart or a release. */
  private readonly passed = new Set<string>();

  constructor(private readonly test: Test) {}

  keeps(entry: Entry, context: Parameters<Test>[1]): MaybePromise<boolean> {
    const { passed, test } = this;
    if (entry.hasPassedFilter) return true;

    const id = idOf(entry.raw);
    if (passed.has(id)) return (entry.hasPassedFilter = true);

    const note = (isKept: unknown): boolean => {
      if (isKept) passed.add(id);
      if (passed.size > MAX_REMEMBERED) passed.delete(passed.values().next().value!);
      return (entry.hasPassedFilter = Boolean(isKept));
    };

    const verdict = test(context.record.value, context);
    return isThenable(verdict) ? Promise.resolve(verdict).then(note) : note(verdict);
  }

  forget(record: ConsumerRecord): void {
    this.passed.delete(idOf(record));
  }
}

/** The timestamp tells it from the record at the same offset of a topic that was created again. */
function idOf({ topic, partition, offset, timestamp }: ConsumerRecord): string {
  return `${topic} ${partition} ${offset} ${timestamp}`;
}

import type { ConsumerRecord } from '../../protocol/records/record.js';
import type { MaybePromise } from '../../support/async.js';
import { isThenable } from '../../support/callbacks.js';
import type { ListenerOptions } from '../options/listener-options.js';
import type { Entry } from '../scheduling/entry.js';

type FilterFunction = NonNullable<ListenerOptions<unknown, unknown>['filter']>;

/**
 * A record that another process finishes is never removed from `passed`, so beyond this limit the oldest are evicted.
 */
const MAX_REMEMBERED_PER_PARTITION = 100_000;

/**
 * Wraps the `filter` option so that it is not called again for a record that has passed. A deduplicating filter would
 * otherwise drop a failed record on its next attempt, and its offset would be committed.
 */
export class RecordFilter {
  /**
   * The records that have passed and are not finished yet. They may be delivered again after a rebalance, a restart of
   * the listener or a release. Maps topic, partition and offset to the record's timestamp, which differs if the topic
   * was recreated.
   */
  private readonly passed = new Map<string, Map<number, number>[]>();

  constructor(private readonly predicate: FilterFunction) {}

  accepts(entry: Entry, context: Parameters<FilterFunction>[1]): MaybePromise<boolean> {
    const { raw } = entry;
    const { predicate } = this;

    entry.hasPassedFilter ||= this.passedIn(raw).get(Number(raw.offset)) === raw.timestamp;
    if (entry.hasPassedFilter) return true;

    const result = predicate(context.record.value, context);
    return isThenable(result)
      ? Promise.resolve(result).then((it) => this.rememberResult(entry, it))
      : this.rememberResult(entry, result);
  }

  forget(record: ConsumerRecord): void {
    this.passedIn(record).delete(Number(record.offset));
  }

  private rememberResult(entry: Entry, isKept: unknown): boolean {
    if (!isKept) return false;

    const passed = this.passedIn(entry.raw).set(Number(entry.raw.offset), entry.raw.timestamp);
    if (passed.size > MAX_REMEMBERED_PER_PARTITION) passed.delete(passed.keys().next().value!);
    return (entry.hasPassedFilter = true);
  }

  private passedIn({ topic, partition }: ConsumerRecord): Map<number, number> {
    if (!this.passed.has(topic)) this.passed.set(topic, []);
    return (this.passed.get(topic)![partition] ??= new Map());
  }
}

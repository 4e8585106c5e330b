import type { ConsumerRecord } from '../../protocol/records/record.js';
import type { MaybePromise } from '../../support/async.js';
import { isThenable } from '../../support/callbacks.js';
import type { ListenerOptions } from '../options/listener-options.js';
import type { Entry } from '../scheduling/entry.js';

type FilterFunction = NonNullable<ListenerOptions<unknown, unknown>['filter']>;

/** A record that another process finishes is never forgotten here, so the oldest have to go in the end. */
const MAX_REMEMBERED_PER_PARTITION = 100_000;

/**
 * Asks the user's filter about each record once. A filter that drops duplicates would otherwise drop a record that
 * failed, at its next attempt, and so have it committed.
 */
export class RecordFilter {
  /**
   * The records that have passed and are not finished, since they may come again through a rebalance, a restart or a
   * release. By topic, partition and offset, each with its timestamp, which differs if the topic was created again.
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

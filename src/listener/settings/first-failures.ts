import type { ConsumerRecord } from '../../protocol/records/record.js';
import { describeRecord } from '../records/describe-record.js';

/** Nothing removes a record that succeeds later, so beyond this limit the oldest are evicted. */
const MAX_REMEMBERED = 50_000;

/**
 * When the records of a share listener first failed in this process, for `giveUpAfterMs`. A released record comes back
 * as a new entry, and the broker keeps nothing about it but its delivery count.
 */
export class FirstFailures {
  private readonly times = new Map<string, number>();

  /** Notes a failed attempt, and returns the time of the record's first, in epoch milliseconds. */
  onFailure(record: ConsumerRecord, attempts: number): number {
    const { times } = this;
    const key = describeRecord(record);

    // A first attempt at a known offset follows a reset of the group's offsets, or a recreated topic.
    const time = (attempts > 1 ? times.get(key) : undefined) ?? Date.now();

    times.delete(key);
    times.set(key, time);
    if (times.size > MAX_REMEMBERED) times.delete(times.keys().next().value!);
    return time;
  }
}

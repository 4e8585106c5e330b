import { RecordHeaders } from '../../protocol/records/headers.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import type { MaybePromise } from '../../support/async.js';
import { isThenable } from '../../support/callbacks.js';
import { BatchRecordError } from '../errors/errors.js';
import type { Output } from '../output/output.js';
import type { InputRecord, OutputSource } from '../output/output-source.js';

/** A record as the steps of a stream receive it. */
export interface StreamRecord<Key = unknown, Value = unknown> {
  /** The key, after the previous steps. */
  readonly key: Key;
  /** The value, after the previous steps. */
  readonly value: Value;
  /** The headers, after the previous steps. */
  readonly headers: RecordHeaders;
  /** The timestamp of the source record, in epoch milliseconds. */
  readonly timestamp: number;
  /** The consumed record, with its topic, partition and offset. */
  readonly source: ConsumerRecord<unknown, unknown>;
  /** @internal */
  readonly raw: ConsumerRecord;
}

/** Processes a record through one step and all that follow it, and appends the resulting records to `outputs`. */
export type Step = (record: StreamRecord, outputs: Output[]) => MaybePromise<void>;

/**
 * Calls `next` with the value, synchronously unless it is a promise. Most steps are synchronous, and this saves them a
 * microtask.
 */
export function andThen<T>(
  value: T | PromiseLike<T>,
  next: (ready: T) => MaybePromise<void>,
): MaybePromise<void> {
  return isThenable(value) ? Promise.resolve(value).then(next) : next(value as T);
}

/** Calls `each` for one item after the other, and waits only when it returns a promise. */
export function forEachInOrder<T>(
  items: readonly T[],
  each: (item: T) => MaybePromise<void>,
  from = 0,
): MaybePromise<void> {
  for (let at = from; at < items.length; at++) {
    const waiting = each(items[at]!);
    if (waiting) return waiting.then(() => forEachInOrder(items, each, at + 1));
  }

  return undefined;
}

/** Runs each record of a batch through a stream's steps, and attaches the resulting outputs to its entry. */
export class Pipeline implements OutputSource {
  constructor(private readonly first: Step) {}

  async addOutputs(
    entries: readonly InputRecord[],
    records: readonly ConsumerRecord<unknown, unknown>[],
    _returned: unknown,
    count = entries.length,
  ): Promise<void> {
    for (let index = 0; index < count; index++) {
      const entry = entries[index]!;
      const source = records[index]!;
      const { key, value, timestamp } = source;
      const outputs: Output[] = [];

      // Copy the headers: a step may modify them, and a retry or a dead letter needs the originals.
      const headers = new RecordHeaders(source.headers);

      try {
        const waiting = this.first({ key, value, headers, timestamp, source, raw: entry.raw }, outputs);
        if (waiting) await waiting;
        else if (outputs.length === 0) entry.onDropped?.();
      } catch (error) {
        throw new BatchRecordError(index, error);
      }

      entry.addOutputs(outputs);
    }
  }
}

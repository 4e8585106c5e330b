import { RecordHeaders } from '../../protocol/records/headers.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import type { MaybePromise } from '../../support/async.js';
import { isThenable } from '../../support/callbacks.js';
import { BatchRecordError } from '../errors/errors.js';
import type { Output } from '../output/output.js';
import type { InputRecord, OutputSource } from '../output/output-source.js';

/** A record on its way through a pipeline. */
export interface StreamRecord<Key = unknown, Value = unknown> {
  /** The key as the last step left it. */
  readonly key: Key;
  /** The value as the last step left it. */
  readonly value: Value;
  /** The headers as the last step left them. */
  readonly headers: RecordHeaders;
  /** That of the source record, in epoch milliseconds. */
  readonly timestamp: number;
  /** The record that was read, with its topic, partition and offset. */
  readonly source: ConsumerRecord<unknown, unknown>;
  /** @internal */
  readonly raw: ConsumerRecord;
}

/** Takes a record, and adds to `outputs` whatever comes of it in the end. */
export type Step = (record: StreamRecord, outputs: Output[]) => MaybePromise<void>;

/** Calls `next` with the value, at once unless it is a promise. Most steps never wait, and then cost no tick. */
export function andThen<T>(
  value: T | PromiseLike<T>,
  next: (ready: T) => MaybePromise<void>,
): MaybePromise<void> {
  return isThenable(value) ? Promise.resolve(value).then(next) : next(value as T);
}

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

/** Runs a batch through a pipeline's steps. What comes out are the outputs of a batch listener. */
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

      // A step may change them, and a retry or a dead letter needs them as they came.
      const headers = new RecordHeaders(source.headers);

      try {
        const waiting = this.first({ key, value, headers, timestamp, source, raw: entry.raw }, outputs);
        if (waiting) await waiting;
      } catch (error) {
        throw new BatchRecordError(index, error);
      }

      entry.addOutputs(outputs);
    }
  }
}

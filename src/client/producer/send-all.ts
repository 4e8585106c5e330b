import { abortable, ignore } from '../../support/async.js';
import type { BatchPosition } from './backlog.js';
import { ProducerBatch } from './producer-batch.js';
import { SendAllError, SendError, type SendFailure } from './errors.js';
import type { AnyRecord } from './record-encoder.js';
import type { RecordMetadata } from './types.js';

/** The part of the producer that `sendAll` uses. */
export interface RecordSink {
  /** Returns the batch that the record was appended to, or a promise of its position if it has to wait. */
  readonly add: (
    record: AnyRecord,
    now: number,
    signal?: AbortSignal,
  ) => ProducerBatch | Promise<BatchPosition>;
  readonly stopLingering: () => void;
  /** Whether a record that is rejected at once also fails all those after it. */
  readonly failsInOrder: () => boolean;
}

/**
 * Consecutive input records that are also consecutive in one batch, or that failed before they got into a batch.
 * Tracking ranges avoids an object per record.
 */
interface RecordRange {
  destination: ProducerBatch | SendError | undefined;
  /** The index of the range's first record in the batch. */
  index: number;
  count: number;
}

/**
 * Implements `sendAll` for an array. It adds all records synchronously, so that two calls write in the order in which
 * they were made. It keeps no reference to the records, so they can be garbage-collected early.
 */
export function sendArray(
  records: readonly AnyRecord[],
  { add, stopLingering, failsInOrder }: RecordSink,
  signal: AbortSignal | undefined,
): Promise<RecordMetadata[]> {
  const ranges: RecordRange[] = [];
  const waits: Promise<unknown>[] = [];
  const now = Date.now();
  let last: RecordRange | undefined;

  for (let at = 0; at < records.length; at++) {
    try {
      const added = add(records[at]!, now, signal);

      if (!(added instanceof ProducerBatch)) {
        ranges.push((last = { destination: undefined, index: -1, count: 1 }));
        waits.push(fillWhenBatched(last, added));
      } else if (last?.destination === added && last.index + last.count === added.count - 1) {
        last.count++;
      } else {
        ranges.push((last = { destination: added, index: added.count - 1, count: 1 }));
      }
    } catch (error) {
      ranges.push((last = { destination: error as SendError, index: -1, count: 1 }));
      if (!failsInOrder()) continue;

      ranges.push({
        destination: new SendError(error, 'not-written', {}),
        index: -1,
        count: records.length - at - 1,
      });
      break;
    }
  }

  return resultsOf(ranges, waits, stopLingering, signal);
}

function fillWhenBatched(range: RecordRange, position: Promise<BatchPosition>): Promise<unknown> {
  return position.then(
    ({ batch, index }) => Object.assign(range, { destination: batch, index }),
    (error: SendError) => (range.destination = error),
  );
}

async function resultsOf(
  ranges: readonly RecordRange[],
  waits: readonly Promise<unknown>[],
  stopLingering: () => void,
  signal: AbortSignal | undefined,
): Promise<RecordMetadata[]> {
  if (waits.length > 0) await Promise.all(waits);
  stopLingering();

  for (const { destination } of ranges) {
    if (destination instanceof ProducerBatch && !destination.isSettled && !signal?.aborted)
      await abortable(destination.settled, signal).catch(ignore);
  }

  const results: (RecordMetadata | SendError)[] = [];
  const failures: SendFailure[] = [];

  for (const { destination, index, count } of ranges) {
    for (let step = 0; step < count; step++) {
      const result =
        destination instanceof ProducerBatch ? resultSoFar(destination, index + step, signal) : destination!;

      if (result instanceof SendError) failures.push({ index: results.length, error: result });
      results.push(result);
    }
  }

  if (failures.length > 0) throw new SendAllError(results.length, failures, results);
  return results as RecordMetadata[];
}

function resultSoFar(
  batch: ProducerBatch,
  index: number,
  signal: AbortSignal | undefined,
): RecordMetadata | SendError {
  return batch.isSettled ? batch.resultOf(index) : new SendError(signal?.reason, 'unknown', batch.target);
}

import { abortable, ignore } from '../../support/async.js';
import type { Placement } from './backlog.js';
import { Batch } from './batch.js';
import { SendAllError, SendError, type SendFailure } from './errors.js';
import type { AnyRecord } from './record-encoder.js';
import type { RecordMetadata } from './types.js';

/** The part of the producer that `sendAll` uses. */
export interface Sink {
  /** See `RecordAccumulator.add`. */
  readonly add: (record: AnyRecord, now: number, signal?: AbortSignal) => Batch | Promise<Placement>;
  readonly hurry: () => void;
  readonly failsInOrder: () => boolean;
}

/**
 * Consecutive input records that are also consecutive in one batch, or that failed before they got into a batch.
 * Tracking ranges avoids an object per record.
 */
interface Run {
  home: Batch | SendError | undefined;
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
  { add, hurry, failsInOrder }: Sink,
  signal: AbortSignal | undefined,
): Promise<RecordMetadata[]> {
  const runs: Run[] = [];
  const waits: Promise<unknown>[] = [];
  const now = Date.now();
  let last: Run | undefined;

  for (let at = 0; at < records.length; at++) {
    try {
      const added = add(records[at]!, now, signal);

      if (!(added instanceof Batch)) {
        runs.push((last = { home: undefined, index: -1, count: 1 }));
        waits.push(fillIn(last, added));
      } else if (last?.home === added && last.index + last.count === added.count - 1) {
        last.count++;
      } else {
        runs.push((last = { home: added, index: added.count - 1, count: 1 }));
      }
    } catch (error) {
      runs.push((last = { home: error as SendError, index: -1, count: 1 }));
      if (!failsInOrder()) continue;

      runs.push({ home: new SendError(error, 'not-written', {}), index: -1, count: records.length - at - 1 });
      break;
    }
  }

  return resultsOf(runs, waits, hurry, signal);
}

function fillIn(run: Run, placement: Promise<Placement>): Promise<unknown> {
  return placement.then(
    ({ batch, index }) => Object.assign(run, { home: batch, index }),
    (error: SendError) => (run.home = error),
  );
}

async function resultsOf(
  runs: readonly Run[],
  waits: readonly Promise<unknown>[],
  hurry: () => void,
  signal: AbortSignal | undefined,
): Promise<RecordMetadata[]> {
  if (waits.length > 0) await Promise.all(waits);
  hurry();

  for (const { home } of runs) {
    if (home instanceof Batch && !home.isSettled && !signal?.aborted)
      await abortable(home.settled, signal).catch(ignore);
  }

  const results: (RecordMetadata | SendError)[] = [];
  const failures: SendFailure[] = [];

  for (const { home, index, count } of runs) {
    for (let step = 0; step < count; step++) {
      const result = home instanceof Batch ? resultSoFar(home, index + step, signal) : home!;

      if (result instanceof SendError) failures.push({ index: results.length, error: result });
      results.push(result);
    }
  }

  if (failures.length > 0) throw new SendAllError(results.length, failures, results);
  return results as RecordMetadata[];
}

function resultSoFar(
  batch: Batch,
  index: number,
  signal: AbortSignal | undefined,
): RecordMetadata | SendError {
  return batch.isSettled ? batch.resultOf(index) : new SendError(signal?.reason, 'unknown', batch.target);
}

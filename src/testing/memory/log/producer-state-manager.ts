import { throwApiError } from '../common/api-error.js';
import type { LogBatch } from './log-batch.js';

/** Kafka keeps this many batches of each producer to detect duplicates, which limits the requests in flight. */
const RETAINED_BATCHES = 5;
const SEQUENCE_RANGE = 2 ** 31;

/** The epoch and the latest batches of each idempotent producer in one partition. */
export class ProducerStateManager {
  private readonly states = new Map<bigint, { epoch: number; recent: LogBatch[] }>();

  /** If this batch is a retry of one that is already in the log, returns that one. */
  findDuplicate({ producerId, producerEpoch, baseSequence, count }: LogBatch): LogBatch | undefined {
    const state = this.states.get(producerId);
    if (state?.epoch !== producerEpoch) return undefined;

    return state.recent.find((known) => known.baseSequence === baseSequence && known.count === count);
  }

  /**
   * Throws if the epoch is stale or the sequence number is not the next. As in Kafka, an unknown producer may start at
   * any sequence number.
   */
  checkSequence({ producerId, producerEpoch, baseSequence }: LogBatch): void {
    const state = this.states.get(producerId);
    if (!state) return;

    if (producerEpoch < state.epoch) {
      throwApiError('INVALID_PRODUCER_EPOCH', `Producer ${producerId} has gone on to epoch ${state.epoch}.`);
    }

    const last = producerEpoch === state.epoch ? state.recent.at(-1) : undefined;
    const expected = last ? (last.baseSequence + last.count) % SEQUENCE_RANGE : 0;

    if (baseSequence !== expected) {
      throwApiError(
        'OUT_OF_ORDER_SEQUENCE_NUMBER',
        `Expected sequence number ${expected}, but got ${baseSequence}.`,
      );
    }
  }

  update(batch: LogBatch): void {
    if (batch.producerId < 0n) return;

    const state = this.states.get(batch.producerId);
    const kept = state?.epoch === batch.producerEpoch ? state.recent : [];
    const recent = batch.isControl ? kept : [...kept, batch].slice(-RETAINED_BATCHES);

    this.states.set(batch.producerId, { epoch: batch.producerEpoch, recent });
  }
}

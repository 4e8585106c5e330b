import { KafkaError, messageOf } from '../../support/errors.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';

/** Thrown by a batch handler to name the record that failed. Those before it are done, and that one is retried. */
export class BatchRecordError extends KafkaError {
  override name = 'BatchRecordError';

  /** The index in the batch, or the record from `context.records`. */
  declare readonly culprit: number | ConsumerRecord<unknown, unknown>;

  constructor(culprit: number | ConsumerRecord<unknown, unknown>, cause: unknown) {
    super('BATCH_RECORD_FAILED', messageOf(cause), { cause });

    // Logging the error should not spill the record.
    Object.defineProperty(this, 'culprit', { value: culprit });
  }
}

/**
 * No method of a class-level listener takes the payload, or several do. Trying again cannot change that.
 * @internal
 */
export class RoutingError extends KafkaError {}

/**
 * A write, a transaction or a serde failed for a reason that says nothing against the records. No attempt is spent.
 * @internal
 */
export class InfrastructureError extends KafkaError {
  constructor(cause: KafkaError) {
    super(cause.code, messageOf(cause), { retriable: true, cause });
  }
}

/**
 * The error that fails one record of a batch, or without an index the whole call.
 * @internal
 */
export function failureAt(index: number | undefined, error: unknown): unknown {
  return index === undefined ? error : new BatchRecordError(index, error);
}

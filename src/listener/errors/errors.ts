import { KafkaError, messageOf } from '../../support/errors.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';

/**
 * Thrown by a batch handler to identify the record that failed. The records before it count as finished, and that
 * record is retried.
 */
export class BatchRecordError extends KafkaError {
  override name = 'BatchRecordError';

  /** The failed record: its index in the batch, or the record itself from `context.records`. */
  declare readonly culprit: number | ConsumerRecord<unknown, unknown>;

  constructor(culprit: number | ConsumerRecord<unknown, unknown>, cause: unknown) {
    super('BATCH_RECORD_FAILED', messageOf(cause), { cause });

    // Not enumerable, so that logging the error does not print the record's contents.
    Object.defineProperty(this, 'culprit', { value: culprit });
  }
}

/**
 * No `@KafkaHandler` method of a class-level listener matches the payload, or several do. A retry cannot change that.
 * @internal
 */
export class RoutingError extends KafkaError {}

/**
 * A write, a transaction or a serde failed for a reason that is not the record's fault, such as an outage. It does not
 * use up one of the record's attempts.
 * @internal
 */
export class InfrastructureError extends KafkaError {
  constructor(cause: KafkaError) {
    super(cause.code, messageOf(cause), { retriable: true, cause });
  }
}

/**
 * Returns an error that fails the record at `index` of a batch, or without an index the whole call.
 * @internal
 */
export function failureAt(index: number | undefined, error: unknown): unknown {
  return index === undefined ? error : new BatchRecordError(index, error);
}

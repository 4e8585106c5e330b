import { isRetriable, KafkaError, messageOf, ProtocolError, toKafkaError } from '../../support/errors.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import { labelOf, type TopicPartition, type TopicPartitionOffset } from '../common/topic-partition.js';

/** A partition cannot be read past `offset`. klamm skips nothing by itself: to skip, seek to `nextOffset`. */
export class UnreadableRecordError extends KafkaError implements TopicPartitionOffset {
  override name = 'UnreadableRecordError';

  /** The topic's name. */
  readonly topic: string;
  /** The partition's number, from 0. */
  readonly partition: number;
  /** Where reading has stopped. */
  readonly offset: bigint;
  /**
   * The offset to seek to in order to skip what cannot be read. If the batch's end is unknown, it is `offset` plus one.
   */
  readonly nextOffset: bigint;

  /** @internal */
  constructor(
    place: TopicPartitionOffset & { readonly nextOffset?: bigint | undefined },
    cause: unknown,
    code = toKafkaError(cause).code,
    what = 'the batch',
    retriable = false,
  ) {
    super(
      code,
      `Could not read ${what} at offset ${place.offset} of ${labelOf(place)}: ${messageOf(cause)}`,
      { cause, retriable },
    );
    this.topic = place.topic;
    this.partition = place.partition;

    const { offset, nextOffset = offset } = place;
    this.offset = offset;
    this.nextOffset = nextOffset > offset ? nextOffset : offset + 1n;
  }
}

/**
 * A deserializer failed on a record's key or value. The error is `retriable` if the deserializer threw a retriable
 * `KafkaError`, as it does when a schema registry is down. The record may then be valid, and should not be skipped.
 */
export class DeserializationError extends UnreadableRecordError {
  override name = 'DeserializationError';

  /** Whether the key failed, rather than the value. */
  readonly isKey: boolean;

  /** The record with its raw bytes. */
  declare readonly record: ConsumerRecord;

  /** @internal */
  constructor(record: ConsumerRecord, isKey: boolean, cause: unknown) {
    super(record, cause, 'DESERIALIZATION_FAILED', isKey ? 'the key' : 'the value', isRetriable(cause));
    this.isKey = isKey;

    // Not enumerable, so that logging the error does not print the record.
    Object.defineProperty(this, 'record', { value: record });
  }
}

/** @internal */
export function notAssigned(action: string, target: TopicPartition): KafkaError {
  return new KafkaError(
    'NOT_ASSIGNED',
    `Could not ${action} ${labelOf(target)}: the partition is not, or no longer, assigned to this consumer.`,
  );
}

/**
 * @internal Not retriable: a broker sends a partition's first batch whole or not at all, so a retry would return the
 * same data.
 */
export function noWholeBatch(): ProtocolError {
  return new ProtocolError(
    'CORRUPT_MESSAGE',
    "The broker sent data with no whole batch from there on, so the batch's length or offset is damaged. " +
      "Check the partition's log on the broker, or seek past it.",
  );
}

/**
 * The back-off after a non-retriable read error, which only the application or an operator can fix.
 * @internal
 */
export const ERROR_BACKOFF_MS = 1000;

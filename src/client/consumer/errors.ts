import { isRetriable, KafkaError, messageOf, ProtocolError, toKafkaError } from '../../support/errors.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import { labelOf, type TopicPartition, type TopicPartitionOffset } from '../common/topic-partition.js';

/** A partition cannot be read past `offset`. Nothing is skipped unless the user seeks beyond it. */
export class UnreadableRecordError extends KafkaError implements TopicPartitionOffset {
  override name = 'UnreadableRecordError';

  /** The topic's name. */
  readonly topic: string;
  /** The partition's number, from 0. */
  readonly partition: number;
  /** Where reading has stopped. */
  readonly offset: bigint;
  /** Where to seek in order to give up what cannot be read. If a batch's end is in doubt, it is `offset` plus one. */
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
 * A serde failed on a record's key or value. It is `retriable` if the serde threw a retriable `KafkaError`, as in an
 * outage of a schema registry. The record may then be sound, and must not be skipped.
 */
export class DeserializationError extends UnreadableRecordError {
  override name = 'DeserializationError';

  /** Whether the key failed, rather than the value. */
  readonly isKey: boolean;

  /** The record as it came, with its raw bytes. */
  declare readonly record: ConsumerRecord;

  /** @internal */
  constructor(record: ConsumerRecord, isKey: boolean, cause: unknown) {
    super(record, cause, 'DESERIALIZATION_FAILED', isKey ? 'the key' : 'the value', isRetriable(cause));
    this.isKey = isKey;

    // Logging the error should not spill the record.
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
 * A broker sends a partition's first batch whole or not at all, so asking again would bring the same.
 * @internal
 */
export function noWholeBatch(): ProtocolError {
  return new ProtocolError(
    'CORRUPT_MESSAGE',
    "The broker sent data with no whole batch from there on, so the batch's length or offset is damaged. " +
      "Check the partition's log on the broker, or seek past it.",
  );
}

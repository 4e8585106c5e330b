import { withBigintsAsText } from '../../support/json.js';
import { textIfUtf8, type RecordHeaders } from './headers.js';

/** Who set a record's timestamp: the producer, or the broker as it stored the record. */
export type TimestampType = 'CreateTime' | 'LogAppendTime';

/** A record read from Kafka. It is plain data: it can be spread, logged and passed to `send`. */
export class ConsumerRecord<Key = Buffer, Value = Buffer> {
  /** @internal */
  constructor(
    /** The topic that it was read from. */
    readonly topic: string,
    /** The partition that it was read from. */
    readonly partition: number,
    /** The record's offset in its partition. Compaction and transactions leave gaps between offsets. */
    readonly offset: bigint,
    /** Epoch milliseconds. */
    readonly timestamp: number,
    /** Whether the producer or the broker set `timestamp`. */
    readonly timestampType: TimestampType,
    /** The record's key, or null if it has none. */
    readonly key: Key | null,
    /** The record's value, or null for a tombstone. */
    readonly value: Value | null,
    /** The record's headers, in the order in which they were written. A name may repeat. */
    readonly headers: RecordHeaders,
    /** The epoch of the leader that stored the record; -1 if unknown. */
    readonly leaderEpoch: number,
  ) {}

  /** Returns the record with bigints as decimal strings, and with bytes as text if they are valid UTF-8. */
  toJSON(): object {
    const { topic, partition, offset, timestamp, headers } = this;
    const [key, value] = [this.key, this.value].map(printable);

    return withBigintsAsText({ topic, partition, offset, timestamp, key, value, headers });
  }
}

function printable(value: unknown): unknown {
  return Buffer.isBuffer(value) ? textIfUtf8(value) : value;
}

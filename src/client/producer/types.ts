import type { HeadersInit } from '../../protocol/records/headers.js';

/** The key and value type of a producer without a serde. Strings are written as UTF-8. */
export type RawData = string | Uint8Array;

/** A record to send. */
export interface ProducerRecord<Key = RawData, Value = RawData> {
  /** The topic to write to. */
  readonly topic: string;
  /** Records with equal keys go to the same partition, and so keep their order. */
  readonly key?: Key | null | undefined;
  /** The record's value. Null writes a tombstone. */
  readonly value: Value | null;
  /** An object, or a list of pairs in which a name may repeat. */
  readonly headers?: HeadersInit | undefined;
  /** Overrides the partitioner. */
  readonly partition?: number | undefined;
  /** Epoch milliseconds. The default is now. */
  readonly timestamp?: number | undefined;
}

/** Where a record was written. */
export interface RecordMetadata {
  /** The topic that was written to. */
  readonly topic: string;
  /** The partition that was written to. */
  readonly partition: number;
  /** The record's offset. It is `-1n` with `acks: 0`, because the broker sends no response. */
  readonly offset: bigint;
  /** In epoch milliseconds: the record's own, or the broker's on a topic with `LogAppendTime`. */
  readonly timestamp: number;
}

/** What a partitioner receives besides the record. */
export interface PartitionerContext {
  /** How many partitions the topic has, with or without a leader. */
  readonly partitionCount: number;
  /** The serialized key. */
  readonly keyBytes: Buffer | null;
}

/** Chooses a record's partition. Return undefined to use the default partitioning. */
export type Partitioner<Key = RawData, Value = RawData> = (
  record: ProducerRecord<Key, Value>,
  context: PartitionerContext,
) => number | undefined;

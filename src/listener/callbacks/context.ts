import type { PartitionFilter } from '../../client/consumer/assignment.js';
import type { SeekTarget } from '../../client/consumer/consumer.js';
import type { Transaction } from '../../client/producer/transaction.js';
import type { TopicPartition } from '../../client/common/topic-partition.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';

/** Steers the group member that made the call. Like all functions of a context, these may be destructured. */
export interface MemberControls {
  /** Calls that are running finish. Records that were waiting are dropped, and delivery goes on from there. */
  readonly seek: (target: SeekTarget) => void;
  /** Without an argument, all partitions of this member. */
  readonly pause: (partitions?: PartitionFilter | readonly PartitionFilter[]) => void;
  /** Undoes `pause`. */
  readonly resume: (partitions?: PartitionFilter | readonly PartitionFilter[]) => void;
  /** Commits the records that are finished now, which the one being handled is not. */
  readonly commit: () => Promise<void>;
}

/** What record and batch handlers are both told. */
export interface CallContext extends MemberControls {
  /** The id of the listener that made the call. */
  readonly listenerId: string;
  /** Undefined for a listener without a group. */
  readonly groupId: string | undefined;
  /** 1 for the first delivery. It counts on through retry topics, and starts again after a rebalance. */
  readonly attempt: number;
  /**
   * Aborts when the partition or, in a share group, the record's lock is lost, or the deadline for a handover has
   * passed. The record is then delivered again, even if the handler returns.
   */
  readonly signal: AbortSignal;
  /** The open transaction, in a `transactional` listener. */
  readonly tx: Transaction<unknown, unknown>;
  /**
   * In the manual ack modes, declares the work done. It may be called later and in any order. With
   * `'manualImmediate'` it resolves once the commit is made.
   */
  readonly ack: () => Promise<void>;
  /** In a `share` listener, has the broker drop the record or batch without delivering it again. */
  readonly reject: () => void;
}

/** The second argument of a handler. */
export interface ListenerContext<Key = unknown, Value = unknown> extends CallContext {
  /** The record, with its key and value deserialized. */
  readonly record: ConsumerRecord<Key, Value>;
  /** The record as it came, before the serdes. */
  readonly raw: ConsumerRecord;
  /** Has the record delivered again after `delayMs`. That does not count as a failure. */
  readonly nack: (delayMs?: number) => void;
}

/** A batch's records from one partition, in order. */
export interface PartitionRecords<Key = unknown, Value = unknown> extends TopicPartition {
  /** By ascending offset. */
  readonly records: ConsumerRecord<Key, Value>[];
}

/** The second argument of a batch handler. */
export interface BatchContext<Key = unknown, Value = unknown> extends CallContext {
  /** In the order of the values. */
  readonly records: ConsumerRecord<Key, Value>[];
  /** The same records, grouped by their partitions. */
  readonly byPartition: () => PartitionRecords<Key, Value>[];
  /** Has the records from `index` on delivered again after `delayMs`. Those before it are done. */
  readonly nack: (delayMs?: number, index?: number) => void;
}

/** Handles one record. The value of a tombstone is null. */
export type RecordHandler<Key = string, Value = string> = (
  value: Value | null,
  context: ListenerContext<Key, Value>,
) => unknown;

/** Handles a batch, which is never empty. */
export type BatchHandler<Key = string, Value = string> = (
  values: (Value | null)[],
  context: BatchContext<Key, Value>,
) => unknown;

/** Runs around each call of a handler. `next` makes the call; without it the record counts as handled. */
export type Interceptor = (context: ListenerContext | BatchContext, next: () => Promise<unknown>) => unknown;

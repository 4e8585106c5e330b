import type { PartitionFilter } from '../../client/consumer/partition-values.js';
import type { SeekTarget } from '../../client/consumer/assignment.js';
import type { Transaction } from '../../client/producer/transaction.js';
import type { TopicPartition } from '../../client/common/topic-partition.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';

/** Controls the group member that called the handler. Like all functions of a context, these may be destructured. */
export interface MemberControls {
  /**
   * Moves the read position. Running calls finish, buffered records are discarded, and delivery continues from the new
   * position.
   */
  readonly seek: (target: SeekTarget) => void;
  /** Pauses the given partitions, or without an argument all partitions of this member. */
  readonly pause: (partitions?: PartitionFilter | readonly PartitionFilter[]) => void;
  /** Resumes the given partitions, or without an argument all partitions of this member. */
  readonly resume: (partitions?: PartitionFilter | readonly PartitionFilter[]) => void;
  /** Commits the offsets of finished records. The record being handled is not among them. */
  readonly commit: () => Promise<void>;
}

/** The part of the context that record handlers and batch handlers have in common. */
export interface CallContext extends MemberControls {
  /** The id of the listener that called the handler. */
  readonly listenerId: string;
  /** Undefined for a listener without a group. */
  readonly groupId: string | undefined;
  /**
   * The attempt number, which is 1 for the first delivery. The count continues through retry topics. It restarts
   * after a rebalance, unless the listener has `parallel`.
   */
  readonly attempt: number;
  /**
   * Aborts when the partition is lost, when the handler is still running `shutdownTimeoutMs` after a rebalance or a
   * stop began, or, in a share group, when the record's acquisition lock is lost. The record is then delivered again,
   * even if the handler returns normally. It also aborts after `callTimeoutMs`, and the call then counts as failed.
   */
  readonly signal: AbortSignal;
  /** The open transaction, in a `transactional` listener. */
  readonly tx: Transaction<unknown, unknown>;
  /**
   * Acknowledges the record or batch, in the manual ack modes. It may be called after the handler has returned, and in
   * any order. With `'manualImmediate'`, it resolves once the offset is committed.
   */
  readonly ack: () => Promise<void>;
  /** In a `share` listener, rejects the record or batch, so that the broker does not deliver it again. */
  readonly reject: () => void;
}

/** The second argument of a handler. */
export interface ListenerContext<Key = unknown, Value = unknown> extends CallContext {
  /** The record, with its key and value deserialized. */
  readonly record: ConsumerRecord<Key, Value>;
  /** The record before deserialization, with its key and value as bytes. */
  readonly raw: ConsumerRecord;
  /** Redelivers the record after `delayMs`. This does not count as a failed attempt. */
  readonly nack: (delayMs?: number) => void;
}

/** A batch's records from one partition, in order. */
export interface PartitionRecords<Key = unknown, Value = unknown> extends TopicPartition {
  /** The records, by ascending offset. */
  readonly records: ConsumerRecord<Key, Value>[];
}

/** The second argument of a batch handler. */
export interface BatchContext<Key = unknown, Value = unknown> extends CallContext {
  /** The deserialized records, in the same order as the values. */
  readonly records: ConsumerRecord<Key, Value>[];
  /** Returns the same records, grouped by partition. */
  readonly byPartition: () => PartitionRecords<Key, Value>[];
  /** Redelivers the records from `index` on after `delayMs`. The records before `index` count as finished. */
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

/**
 * Wraps each call of a handler. `next()` calls the next interceptor or the handler. If the interceptor returns without
 * calling `next()`, the record counts as handled.
 */
export type Interceptor = (context: ListenerContext | BatchContext, next: () => Promise<unknown>) => unknown;

import type { Condition } from '../../../support/async.js';
import { throwApiError } from '../common/api-error.js';
import type { TransactionParticipant } from '../transactions/transaction-coordinator.js';
import { LogBatch } from './log-batch.js';
import { ProducerStateManager } from './producer-state-manager.js';

export interface AbortedTransaction {
  readonly producerId: bigint;
  readonly firstOffset: number;
  /** The offset of the abort marker. */
  readonly lastOffset: number;
}

export interface TimestampAndOffset {
  readonly offset: number;
  readonly timestamp: number;
  readonly leaderEpoch: number;
}

/** One partition's batches, stored as producers sent them. There is no compaction and no retention. */
export class PartitionLog implements TransactionParticipant {
  startOffset = 0;
  endOffset = 0;

  private batches: LogBatch[] = [];
  private readonly producerState = new ProducerStateManager();
  /** The first offset of each open transaction by producer id, oldest first. */
  private readonly openTransactions = new Map<bigint, number>();
  private readonly abortedTransactions: AbortedTransaction[] = [];
  /** The offset at which each leader epoch began. */
  private readonly epochStarts = [0];

  constructor(private readonly changes: Condition) {}

  get latestEpoch(): number {
    return this.epochStarts.length - 1;
  }

  /** The first offset of the oldest open transaction, or the log end offset if there is none. */
  get lastStableOffset(): number {
    const [oldest = this.endOffset] = this.openTransactions.values();
    return Math.max(oldest, this.startOffset);
  }

  startEpoch(): void {
    this.epochStarts.push(this.endOffset);
  }

  /** Returns the end offset of a leader epoch, or undefined if there has been no such epoch. */
  endOfEpoch(epoch: number): number | undefined {
    if (epoch < 0 || epoch > this.latestEpoch) return undefined;
    return Math.max(this.epochStarts[epoch + 1] ?? this.endOffset, this.startOffset);
  }

  epochAt(offset: number): number {
    return this.epochStarts.findLastIndex((start) => start <= offset);
  }

  /** Appends a batch and returns it. For a duplicate, appends nothing and returns the original. */
  append(batch: LogBatch): LogBatch {
    const original = this.producerState.findDuplicate(batch);
    if (original) return original;

    this.producerState.checkSequence(batch);

    if (this.openTransactions.has(batch.producerId)) {
      if (!batch.isTransactional) throwApiError('INVALID_TXN_STATE', 'The producer has a transaction open.');
    } else if (batch.isTransactional) {
      this.openTransactions.set(batch.producerId, this.endOffset);
    }

    return this.store(batch);
  }

  endTransaction(producerId: bigint, producerEpoch: number, isCommit: boolean): void {
    const firstOffset = this.openTransactions.get(producerId);
    this.openTransactions.delete(producerId);

    if (!isCommit && firstOffset !== undefined) {
      this.abortedTransactions.push({ producerId, firstOffset, lastOffset: this.endOffset });
    }
    this.store(LogBatch.transactionMarker(producerId, producerEpoch, isCommit));
  }

  /** Yields the whole batches that contain the offsets from `start` (inclusive) to `end` (exclusive). */
  *read(start: number, end: number): Generator<LogBatch> {
    if (start >= end) return;

    for (let index = this.indexOf(start); (this.batches[index]?.baseOffset ?? end) < end; index++) {
      yield this.batches[index]!;
    }
  }

  abortedBetween(start: number, end: number): AbortedTransaction[] {
    return this.abortedTransactions.filter(
      ({ firstOffset, lastOffset }) => lastOffset >= start && firstOffset < end,
    );
  }

  /** Finds the first record whose timestamp is at or after `timestamp`. */
  async findByTimestamp(timestamp: number): Promise<TimestampAndOffset | undefined> {
    for (const batch of this.batches.filter(({ maxTimestamp }) => maxTimestamp >= timestamp)) {
      const record = (await batch.records()).find(
        (candidate) => candidate.timestamp >= timestamp && candidate.offset >= this.startOffset,
      );

      if (record) {
        return { offset: Number(record.offset), timestamp: record.timestamp, leaderEpoch: batch.leaderEpoch };
      }
    }

    return undefined;
  }

  findMaxTimestamp(): Promise<TimestampAndOffset | undefined> {
    return this.findByTimestamp(
      this.batches.reduce((max, { maxTimestamp }) => Math.max(max, maxTimestamp), 0),
    );
  }

  deleteBefore(offset: number): void {
    this.startOffset = Math.max(this.startOffset, offset);
    this.batches = this.batches.slice(this.indexOf(this.startOffset));
    this.changes.notifyAll();
  }

  private store(batch: LogBatch): LogBatch {
    batch.assignOffset(this.endOffset, this.latestEpoch);

    this.batches.push(batch);
    this.producerState.update(batch);
    this.endOffset = batch.nextOffset;
    this.changes.notifyAll();
    return batch;
  }

  /** Returns the index of the first batch that contains `offset` or a later one. */
  private indexOf(offset: number): number {
    let [low, high] = [0, this.batches.length];

    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.batches[middle]!.nextOffset > offset) high = middle;
      else low = middle + 1;
    }

    return low;
  }
}

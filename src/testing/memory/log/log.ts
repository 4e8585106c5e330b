import type { Condition } from '../../../support/async.js';
import { refuse } from '../refusal.js';
import type { Participant } from '../transactions.js';
import { Batch } from './batch.js';
import { Producers } from './producers.js';

export interface AbortedTransaction {
  readonly producerId: bigint;
  readonly firstOffset: number;
  /** That of its marker. */
  readonly lastOffset: number;
}

export interface TimedOffset {
  readonly offset: number;
  readonly timestamp: number;
  readonly leaderEpoch: number;
}

/** One partition's batches, as producers sent them. Nothing is compacted or expires. */
export class Log implements Participant {
  startOffset = 0;
  endOffset = 0;

  private batches: Batch[] = [];
  private readonly producers = new Producers();
  /** The first offset of each open transaction by producer id, oldest first. */
  private readonly open = new Map<bigint, number>();
  private readonly aborted: AbortedTransaction[] = [];
  /** The offset at which each leader epoch began. */
  private readonly epochStarts = [0];

  constructor(private readonly changes: Condition) {}

  get epoch(): number {
    return this.epochStarts.length - 1;
  }

  /** Where the oldest open transaction starts, or else the end. */
  get stableOffset(): number {
    const [oldest = this.endOffset] = this.open.values();
    return Math.max(oldest, this.startOffset);
  }

  startEpoch(): void {
    this.epochStarts.push(this.endOffset);
  }

  /** Undefined for an epoch that never was. */
  endOfEpoch(epoch: number): number | undefined {
    if (epoch < 0 || epoch > this.epoch) return undefined;
    return Math.max(this.epochStarts[epoch + 1] ?? this.endOffset, this.startOffset);
  }

  epochAt(offset: number): number {
    return this.epochStarts.findLastIndex((start) => start <= offset);
  }

  /** Gives the batch as it lies in the log, which for a repeat is the one that came first. */
  append(batch: Batch): Batch {
    const original = this.producers.findOriginal(batch);
    if (original) return original;

    this.producers.check(batch);

    if (this.open.has(batch.producerId)) {
      if (!batch.isTransactional) refuse('INVALID_TXN_STATE', 'The producer has a transaction open.');
    } else if (batch.isTransactional) {
      this.open.set(batch.producerId, this.endOffset);
    }

    return this.store(batch);
  }

  endTransaction(producerId: bigint, producerEpoch: number, isCommit: boolean): void {
    const firstOffset = this.open.get(producerId);
    this.open.delete(producerId);

    if (!isCommit && firstOffset !== undefined) {
      this.aborted.push({ producerId, firstOffset, lastOffset: this.endOffset });
    }
    this.store(Batch.marker(producerId, producerEpoch, isCommit));
  }

  /** The whole batches that hold the offsets from `start` up to, but without, `end`. */
  *read(start: number, end: number): Generator<Batch> {
    if (start >= end) return;

    for (let index = this.indexOf(start); (this.batches[index]?.baseOffset ?? end) < end; index++) {
      yield this.batches[index]!;
    }
  }

  abortedBetween(start: number, end: number): AbortedTransaction[] {
    return this.aborted.filter(({ firstOffset, lastOffset }) => lastOffset >= start && firstOffset < end);
  }

  /** The first record that is no older than `timestamp`. */
  async findByTime(timestamp: number): Promise<TimedOffset | undefined> {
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

  findNewest(): Promise<TimedOffset | undefined> {
    return this.findByTime(this.batches.reduce((max, { maxTimestamp }) => Math.max(max, maxTimestamp), 0));
  }

  deleteBefore(offset: number): void {
    this.startOffset = Math.max(this.startOffset, offset);
    this.batches = this.batches.slice(this.indexOf(this.startOffset));
    this.changes.notifyAll();
  }

  private store(batch: Batch): Batch {
    batch.place(this.endOffset, this.epoch);

    this.batches.push(batch);
    this.producers.remember(batch);
    this.endOffset = batch.nextOffset;
    this.changes.notifyAll();
    return batch;
  }

  /** That of the first batch that ends after `offset`. */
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

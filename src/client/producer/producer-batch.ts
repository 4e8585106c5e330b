import { RecordBatch } from '../../protocol/records/batch-reader.js';
import { BatchWriter, OutgoingRecord, type Allocator } from '../../protocol/records/batch-writer.js';
import type { BatchStamp } from '../../protocol/records/batch-writer.js';
import type { CompressionType } from '../../protocol/records/compression/index.js';
import type { MaybePromise } from '../../support/async.js';
import { addToJsonToClass } from '../../support/to-json.js';
import type { TopicPartition } from '../common/topic-partition.js';
import { SendError } from './errors.js';
import type { RecordMetadata } from './types.js';

/**
 * `open`: accepts records. `busy`: is being compressed or split. `ready`: is waiting to be sent, or sent again. `sent`:
 * is in flight.
 */
export type BatchState = 'open' | 'busy' | 'ready' | 'sent';

class SendResult implements RecordMetadata {
  static {
    addToJsonToClass(this);
  }

  constructor(
    readonly topic: string,
    readonly partition: number,
    readonly offset: bigint,
    readonly timestamp: number,
  ) {}
}

/** Records for one partition that succeed or fail together, and the result for each of them. */
export class ProducerBatch {
  readonly writer: BatchWriter;
  /** Resolves once the batch has succeeded or failed. It never rejects: use `resultOf` to get each record's result. */
  readonly settled: Promise<void>;

  state: BatchState = 'open';
  isSettled = false;
  /** Whether it should be sent without waiting for `lingerMs`. */
  skipsLinger = false;
  /** Whether an attempt had an unknown outcome, so that the batch may be in the log already. */
  mayBeWritten = false;
  /** Whether it is half of a split batch. If the broker has the original, it cannot detect the halves as duplicates. */
  isHalf = false;
  attempts = 0;
  /** The size before compression. It is set when the batch is closed. */
  uncompressedBytes = 0;
  /** The producer id, epoch and base sequence number. They are assigned when the batch is first sent. */
  stamp: BatchStamp | undefined;

  private resolve!: () => void;
  private readonly timestamps: number[] = [];
  private baseOffset = -1n;
  private appendTime = -1;
  private error: SendError | undefined;
  private halves: [ProducerBatch, ProducerBatch] | undefined;

  /** The indexes of the records that have a promise from `promiseFor`, in the order in which those will settle. */
  private readonly promisedIndexes: number[] = [];
  private reportedCount = 0;

  constructor(
    readonly target: TopicPartition,
    private readonly allocator: Allocator,
    expectedBytes: number,
    readonly createdAt = performance.now(),
  ) {
    this.writer = new BatchWriter(allocator, expectedBytes);
    this.settled = new Promise((resolve) => (this.resolve = resolve));
  }

  get count(): number {
    return this.writer.count;
  }

  get hasFailures(): boolean {
    return this.error !== undefined || (this.halves?.some((half) => half.hasFailures) ?? false);
  }

  append(record: OutgoingRecord): void {
    this.writer.append(record);
    this.timestamps.push(record.timestamp);
  }

  /** Stops accepting records, and compresses them. Returns a promise only if compression runs on another thread. */
  close(compression: CompressionType): MaybePromise<void> {
    this.state = 'ready';
    this.uncompressedBytes = this.writer.size;
    return this.writer.close(compression);
  }

  /** Returns the promise for one record. All records share one callback, which avoids a closure per record. */
  promiseFor(index: number): Promise<RecordMetadata> {
    this.promisedIndexes.push(index);
    return this.settled.then(this.reportNext);
  }

  /** Returns one record's result. Call it only after the batch has settled. */
  resultOf(index: number): RecordMetadata | SendError {
    if (this.error) return this.error;

    if (this.halves) {
      const [first, second] = this.halves;
      return index < first.count ? first.resultOf(index) : second.resultOf(index - first.count);
    }

    const { target, baseOffset, appendTime } = this;
    const offset = baseOffset < 0n ? -1n : baseOffset + BigInt(index);

    return new SendResult(
      target.topic,
      target.partition,
      offset,
      appendTime < 0 ? this.timestamps[index]! : appendTime,
    );
  }

  succeed(baseOffset: bigint, appendTime: number): void {
    if (this.isSettled) return;

    this.baseOffset = baseOffset;
    this.appendTime = appendTime;
    this.settle();
  }

  fail(cause: unknown): SendError {
    const outcome = this.mayBeWritten || this.state === 'sent' ? 'unknown' : 'not-written';
    this.error = new SendError(cause, outcome, this.target);
    this.settle();

    return this.error;
  }

  /** Makes two batches with the same records and sequence numbers. Pass them to `delegateTo` to replace this one. */
  async split(compression: CompressionType): Promise<[ProducerBatch, ProducerBatch]> {
    const { target, stamp } = this;
    const records = await RecordBatch.at(this.writer.bytes, 0)!.records(
      target.topic,
      target.partition,
      Infinity,
    );
    const middle = records.length >> 1;

    const copy = async (start: number, end: number): Promise<ProducerBatch> => {
      const half = new ProducerBatch(target, this.allocator, 0, this.createdAt);

      for (const { key, value, headers, timestamp } of records.slice(start, end)) {
        half.append(new OutgoingRecord(key, value, [...headers], timestamp));
      }

      await half.close(compression);
      half.isHalf = true;
      half.mayBeWritten = this.mayBeWritten;
      if (stamp) half.stampWith({ ...stamp, baseSequence: advanceSequence(stamp.baseSequence, start) });
      return half;
    };

    return Promise.all([copy(0, middle), copy(middle, records.length)]);
  }

  delegateTo(halves: [ProducerBatch, ProducerBatch]): void {
    this.halves = halves;
    void Promise.all(halves.map((half) => half.settled)).then(() => this.settle());
  }

  stampWith(stamp: BatchStamp): void {
    this.stamp = stamp;
    this.writer.stamp(stamp);
  }

  private settle(): void {
    this.isSettled = true;
    this.resolve();
  }

  private readonly reportNext = (): RecordMetadata => {
    const result = this.resultOf(this.promisedIndexes[this.reportedCount++]!);
    if (result instanceof SendError) throw result;
    return result;
  };
}

/** Sequence numbers wrap from the highest int32 to 0. A producer without idempotence stays at -1. */
export function advanceSequence(sequence: number, count: number): number {
  return sequence < 0 ? sequence : (sequence + count) % 2 ** 31;
}

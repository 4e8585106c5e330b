import { AckType } from '../../../protocol/ack-type.js';
import type { Cluster } from '../cluster.js';
import type { GroupConfig } from '../config/group-config.js';
import type { Batch } from '../log/batch.js';
import type { Partition } from '../log/partition.js';
import { refuse } from '../refusal.js';
import type { AcknowledgementBatch } from './acknowledgements.js';
import { findStartOffset } from './start-offset.js';

/** What one fetch or renewal holds. */
interface Lock {
  readonly memberId: string;
  readonly records: Set<InFlight>;
  readonly cancelExpiry: () => void;
}

interface InFlight {
  deliveryCount: number;
  /** Accepted, rejected or given up on. */
  isDone: boolean;
  lock?: Lock;
}

/** What a fetch may still take. It is used up across the partitions. */
export interface Budget {
  records: number;
  bytes: number;
  /** Whether `records` holds even in the middle of a batch. */
  readonly isStrict: boolean;
}

export interface Acquired {
  readonly batches: Batch[];
  readonly ranges: { firstOffset: bigint; lastOffset: bigint; deliveryCount: number }[];
}

/** One group's progress in one partition: which records are done, which are locked, and by whom. */
export class SharePartition {
  /** From the start offset to the last record that was ever acquired. */
  private readonly window: InFlight[] = [];
  private readonly config: GroupConfig;
  private leaderEpoch: number;
  /** Kafka tells of no position until one is set or the first record is answered or released. */
  private isStored: boolean;

  /** The start is -1 until the first fetch settles it. */
  constructor(
    private readonly partition: Partition,
    groupId: string,
    private readonly cluster: Cluster,
    private start = -1,
  ) {
    this.config = cluster.groupConfig(groupId);
    this.leaderEpoch = partition.leaderEpoch;
    this.isStored = start >= 0;
  }

  get position(): { startOffset: number; lag: number } {
    if (!this.isStored) return { startOffset: -1, lag: -1 };
    this.catchUp();

    const done = this.window.filter(({ isDone }) => isDone).length;
    return { startOffset: this.start, lag: Math.max(0, this.partition.log.endOffset - this.start - done) };
  }

  async settleStart(): Promise<void> {
    if (this.start >= 0) return;

    const offset = await findStartOffset(this.partition.log, this.config.text('share.auto.offset.reset'));
    if (this.start < 0) this.start = offset;
  }

  /** The size of the batches that have a record to acquire. It stops counting at `enough`. */
  availableBytes(enough: number): number {
    let bytes = 0;

    for (const { batch } of this.available()) {
      bytes += batch.bytes.length;
      if (bytes >= enough) break;
    }
    return bytes;
  }

  acquire(memberId: string, budget: Budget): Acquired {
    const acquired: Acquired = { batches: [], ranges: [] };
    const records: InFlight[] = [];

    for (const { batch, offset } of this.choose(budget)) {
      const record = this.track(offset);
      const deliveryCount = ++record.deliveryCount;
      const range = acquired.ranges.at(-1);

      if (range?.deliveryCount === deliveryCount && range.lastOffset === BigInt(offset - 1))
        range.lastOffset++;
      else acquired.ranges.push({ firstOffset: BigInt(offset), lastOffset: BigInt(offset), deliveryCount });

      if (acquired.batches.at(-1) !== batch) acquired.batches.push(batch);
      records.push(record);
    }

    this.lock(records, memberId);
    return acquired;
  }

  /** Applies all the answers, or none. */
  acknowledge(memberId: string, batches: readonly AcknowledgementBatch[]): void {
    this.catchUp();

    const answers = batches.flatMap((batch) => this.toAnswers(memberId, batch));
    const renewed = answers.filter(({ type }) => type === AckType.renew).map(({ record }) => record);

    if (renewed.length > 0 && !this.config.flag('share.renew.acknowledge.enable')) {
      refuse('INVALID_RECORD_STATE', 'Renewing acquisition locks is not enabled for the group.');
    }

    for (const { record, type } of answers) {
      unlock(record);
      if (type === AckType.release) this.release(record);
      else if (type !== AckType.renew) this.store(record, true);
    }

    this.lock(renewed, memberId);
  }

  /** A broker that no longer leads has no say: the member may hold records by way of the new leader. */
  releaseAllOf(memberId: string, nodeId: number): void {
    if (this.partition.leaderId !== nodeId) return;

    this.catchUp();
    for (const record of this.window) if (record.lock?.memberId === memberId) this.release(record);
  }

  private toAnswers(memberId: string, batch: AcknowledgementBatch): { record: InFlight; type: number }[] {
    const [first, last] = [Number(batch.firstOffset), Number(batch.lastOffset)];
    const answers = [];

    if (this.window.length > 0 && last >= this.start + this.window.length) {
      refuse('INVALID_REQUEST', `Offset ${last} is past the acquired records.`);
    }

    // As in Kafka, an answer for what lies before the start offset is ignored.
    for (let offset = Math.max(first, this.start); offset <= last; offset++) {
      const record = this.window[offset - this.start];

      if (record?.lock?.memberId !== memberId) {
        refuse('INVALID_RECORD_STATE', `The member does not hold the record at offset ${offset}.`);
      }
      answers.push({ record, type: batch.acknowledgeTypes[offset - first] ?? batch.acknowledgeTypes[0]! });
    }

    return answers;
  }

  /** The records that one fetch gets, which it takes out of the budget. */
  private *choose(budget: Budget): Generator<{ batch: Batch; offset: number }> {
    const limit = this.config.number('share.delivery.count.limit');
    let isFirst = true;

    for (const { batch, offsets } of this.available()) {
      if (budget.records <= 0 || budget.bytes <= 0 || (!isFirst && batch.bytes.length > budget.bytes)) return;
      budget.bytes -= batch.bytes.length;

      for (const offset of offsets) {
        if (budget.isStrict && (budget.records <= 0 || offset >= this.endOfLocks)) return;

        // A last delivery goes alone, so that a record that kills its reader takes no other with it.
        const goesAlone = limit > 2 && this.window[offset - this.start]?.deliveryCount === limit - 1;
        if (goesAlone && !isFirst) return;

        budget.records--;
        isFirst = false;
        yield { batch, offset };
        if (goesAlone) return;
      }
    }
  }

  /** The batches that have records to acquire. Those that the group must not see are marked done on the way. */
  private *available(): Generator<{ batch: Batch; offsets: number[] }> {
    if (this.start < 0) return;
    this.catchUp();

    const { log } = this.partition;
    const isCommittedOnly = this.config.text('share.isolation.level') === 'read_committed';

    for (const batch of log.read(this.start, isCommittedOnly ? log.stableOffset : log.endOffset)) {
      if (batch.baseOffset >= this.endOfLocks) return;

      const offsets = this.freeOffsetsOf(batch);

      if (isCommittedOnly && this.isAborted(batch)) {
        for (const offset of offsets) this.track(offset).isDone = true;
        this.advance();
      } else if (offsets.length > 0) {
        yield { batch, offsets };
      }
    }
  }

  /** No new record is acquired from here on, though a batch that begins earlier may be finished. */
  private get endOfLocks(): number {
    return this.start + Math.max(this.window.length, this.config.number('share.partition.max.record.locks'));
  }

  private freeOffsetsOf({ baseOffset, nextOffset }: Batch): number[] {
    const offsets = [];

    for (let offset = Math.max(baseOffset, this.start); offset < nextOffset; offset++) {
      const record = this.window[offset - this.start];
      if (!record?.isDone && !record?.lock) offsets.push(offset);
    }
    return offsets;
  }

  private isAborted({ isTransactional, isControl, producerId, baseOffset, nextOffset }: Batch): boolean {
    if (!isTransactional || isControl) return false;
    return this.partition.log
      .abortedBetween(baseOffset, nextOffset)
      .some((it) => it.producerId === producerId);
  }

  private track(offset: number): InFlight {
    const index = offset - this.start;

    while (this.window.length <= index) this.window.push({ deliveryCount: 0, isDone: false });
    return this.window[index]!;
  }

  private lock(records: readonly InFlight[], memberId: string): void {
    if (records.length === 0) return;

    const cancelExpiry = this.cluster.timers.after(
      this.config.number('share.record.lock.duration.ms'),
      () => {
        this.catchUp();
        for (const record of lock.records) this.release(record);
      },
    );

    const lock = { memberId, records: new Set(records), cancelExpiry };
    for (const record of records) record.lock = lock;
  }

  private release(record: InFlight): void {
    unlock(record);
    this.store(record, record.deliveryCount >= this.config.number('share.delivery.count.limit'));
  }

  private store(record: InFlight, isDone: boolean): void {
    record.isDone = isDone;
    this.isStored = true;
    this.cluster.changes.notifyAll();
  }

  /** Takes in what has happened to the partition since the last look. */
  private catchUp(): void {
    if (this.leaderEpoch !== this.partition.leaderEpoch) {
      this.leaderEpoch = this.partition.leaderEpoch;

      // Kafka stores no acquisition, so a new leader knows of neither the lock nor that delivery.
      for (const record of this.window.filter(({ lock }) => lock)) {
        unlock(record);
        record.deliveryCount--;
      }
    }

    if (this.start >= 0) this.advance();
  }

  /** Moves the start past the records that are deleted or done. */
  private advance(): void {
    let count = Math.max(0, this.partition.log.startOffset - this.start);
    while (this.window[count]?.isDone) count++;

    for (const record of this.window.splice(0, count)) unlock(record);
    this.start += count;
  }
}

function unlock(record: InFlight): void {
  const { lock } = record;

  record.lock = undefined;
  if (lock?.records.delete(record) && lock.records.size === 0) lock.cancelExpiry();
}

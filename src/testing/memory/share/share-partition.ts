import { AckType } from '../../../protocol/ack-type.js';
import { throwApiError } from '../common/api-error.js';
import type { GroupConfig } from '../config/group-config.js';
import type { LogBatch } from '../log/log-batch.js';
import type { Partition } from '../log/partition.js';
import type { AcknowledgementBatch } from './acknowledgements.js';
import type { ShareEnvironment } from './environment.js';
import { findStartOffset } from './start-offset.js';

/** The acquisition lock on the records of one fetch or renewal. */
interface RecordLock {
  readonly memberId: string;
  readonly records: Set<InFlightState>;
  readonly cancelExpiry: () => void;
}

interface InFlightState {
  deliveryCount: number;
  /** Whether it was accepted, was rejected, or reached the delivery count limit. */
  isDone: boolean;
  lock?: RecordLock;
}

/** How much a fetch may still acquire. All the partitions of the fetch draw on it. */
export interface FetchBudget {
  records: number;
  bytes: number;
  /** Whether the limit on `records` applies even in the middle of a batch. */
  readonly isStrict: boolean;
}

export interface AcquiredRecords {
  readonly batches: LogBatch[];
  readonly ranges: { firstOffset: bigint; lastOffset: bigint; deliveryCount: number }[];
}

/** One share group's delivery state in one partition: which records are done, which are locked, and by which member. */
export class SharePartition {
  /** The state of each offset from the start offset to the highest that was ever acquired. */
  private readonly inFlight: InFlightState[] = [];
  private readonly config: GroupConfig;
  private leaderEpoch: number;
  /** Kafka reports no start offset until one is set explicitly, or a record is acknowledged or released. */
  private isPersisted: boolean;

  /** A `startOffset` of -1 means that the first fetch determines it. */
  constructor(
    private readonly partition: Partition,
    groupId: string,
    private readonly cluster: ShareEnvironment,
    private startOffset = -1,
  ) {
    this.config = cluster.groupConfig(groupId);
    this.leaderEpoch = partition.leaderEpoch;
    this.isPersisted = startOffset >= 0;
  }

  get position(): { startOffset: number; lag: number } {
    if (!this.isPersisted) return { startOffset: -1, lag: -1 };
    this.syncWithPartition();

    const done = this.inFlight.filter(({ isDone }) => isDone).length;
    return {
      startOffset: this.startOffset,
      lag: Math.max(0, this.partition.log.endOffset - this.startOffset - done),
    };
  }

  async initializeStartOffset(): Promise<void> {
    if (this.startOffset >= 0) return;

    const offset = await findStartOffset(this.partition.log, this.config.text('share.auto.offset.reset'));
    if (this.startOffset < 0) this.startOffset = offset;
  }

  /** Returns the size of the batches that have records to acquire. It stops counting at `enough`. */
  availableBytes(enough: number): number {
    let bytes = 0;

    for (const { batch } of this.availableBatches()) {
      bytes += batch.bytes.length;
      if (bytes >= enough) break;
    }
    return bytes;
  }

  acquire(memberId: string, budget: FetchBudget): AcquiredRecords {
    const acquired: AcquiredRecords = { batches: [], ranges: [] };
    const records: InFlightState[] = [];

    for (const { batch, offset } of this.selectRecords(budget)) {
      const record = this.stateAt(offset);
      const deliveryCount = ++record.deliveryCount;
      const range = acquired.ranges.at(-1);

      if (range?.deliveryCount === deliveryCount && range.lastOffset === BigInt(offset - 1)) {
        range.lastOffset++;
      } else acquired.ranges.push({ firstOffset: BigInt(offset), lastOffset: BigInt(offset), deliveryCount });

      if (acquired.batches.at(-1) !== batch) acquired.batches.push(batch);
      records.push(record);
    }

    this.lock(records, memberId);
    return acquired;
  }

  /** Applies all the acknowledgements, or throws and applies none. */
  acknowledge(memberId: string, batches: readonly AcknowledgementBatch[]): void {
    this.syncWithPartition();

    const acks = batches.flatMap((batch) => this.resolveAcknowledgements(memberId, batch));
    const renewed = acks.filter(({ type }) => type === AckType.renew).map(({ record }) => record);

    if (renewed.length > 0 && !this.config.flag('share.renew.acknowledge.enable')) {
      throwApiError('INVALID_RECORD_STATE', 'Renewing acquisition locks is not enabled for the group.');
    }

    for (const { record, type } of acks) {
      unlock(record);
      if (type === AckType.release) this.release(record);
      else if (type !== AckType.renew) this.persist(record, true);
    }

    this.lock(renewed, memberId);
  }

  /**
   * Releases a member's records when its session on `nodeId` closes. If that broker is no longer the leader, nothing is
   * released, because the member may have acquired the records from the new leader.
   */
  releaseAllOf(memberId: string, nodeId: number): void {
    if (this.partition.leaderId !== nodeId) return;

    this.syncWithPartition();
    for (const record of this.inFlight) if (record.lock?.memberId === memberId) this.release(record);
  }

  private resolveAcknowledgements(
    memberId: string,
    batch: AcknowledgementBatch,
  ): { record: InFlightState; type: number }[] {
    const [first, last] = [Number(batch.firstOffset), Number(batch.lastOffset)];
    const acks = [];

    if (this.inFlight.length > 0 && last >= this.startOffset + this.inFlight.length) {
      throwApiError('INVALID_REQUEST', `Offset ${last} is past the acquired records.`);
    }

    // As in Kafka, acknowledgements below the start offset are ignored.
    for (let offset = Math.max(first, this.startOffset); offset <= last; offset++) {
      const record = this.inFlight[offset - this.startOffset];

      if (record?.lock?.memberId !== memberId) {
        throwApiError('INVALID_RECORD_STATE', `The member does not hold the record at offset ${offset}.`);
      }
      acks.push({ record, type: batch.acknowledgeTypes[offset - first] ?? batch.acknowledgeTypes[0]! });
    }

    return acks;
  }

  /** Yields the records for one fetch, and subtracts them from the budget. */
  private *selectRecords(budget: FetchBudget): Generator<{ batch: LogBatch; offset: number }> {
    const limit = this.config.number('share.delivery.count.limit');
    let isFirst = true;

    for (const { batch, offsets } of this.availableBatches()) {
      if (budget.records <= 0 || budget.bytes <= 0 || (!isFirst && batch.bytes.length > budget.bytes)) return;
      budget.bytes -= batch.bytes.length;

      for (const offset of offsets) {
        if (budget.isStrict && (budget.records <= 0 || offset >= this.lockLimitOffset)) return;

        // A record's last delivery attempt is fetched alone. If it crashes the consumer, no other record uses up an
        // attempt.
        const isLastAttempt =
          limit > 2 && this.inFlight[offset - this.startOffset]?.deliveryCount === limit - 1;
        if (isLastAttempt && !isFirst) return;

        budget.records--;
        isFirst = false;
        yield { batch, offset };
        if (isLastAttempt) return;
      }
    }
  }

  /** Yields the batches that have records to acquire. With `read_committed`, it marks aborted records as done. */
  private *availableBatches(): Generator<{ batch: LogBatch; offsets: number[] }> {
    if (this.startOffset < 0) return;
    this.syncWithPartition();

    const { log } = this.partition;
    const isCommittedOnly = this.config.text('share.isolation.level') === 'read_committed';

    for (const batch of log.read(this.startOffset, isCommittedOnly ? log.lastStableOffset : log.endOffset)) {
      if (batch.baseOffset >= this.lockLimitOffset) return;

      const offsets = this.availableOffsetsOf(batch);

      if (isCommittedOnly && this.isAborted(batch)) {
        for (const offset of offsets) this.stateAt(offset).isDone = true;
        this.advanceStartOffset();
      } else if (offsets.length > 0) {
        yield { batch, offsets };
      }
    }
  }

  /** The offset from which no new record is acquired, except to complete a batch that begins below it. */
  private get lockLimitOffset(): number {
    return (
      this.startOffset +
      Math.max(this.inFlight.length, this.config.number('share.partition.max.record.locks'))
    );
  }

  private availableOffsetsOf({ baseOffset, nextOffset }: LogBatch): number[] {
    const offsets = [];

    for (let offset = Math.max(baseOffset, this.startOffset); offset < nextOffset; offset++) {
      const record = this.inFlight[offset - this.startOffset];
      if (!record?.isDone && !record?.lock) offsets.push(offset);
    }
    return offsets;
  }

  private isAborted({ isTransactional, isControl, producerId, baseOffset, nextOffset }: LogBatch): boolean {
    if (!isTransactional || isControl) return false;
    return this.partition.log
      .abortedBetween(baseOffset, nextOffset)
      .some((it) => it.producerId === producerId);
  }

  private stateAt(offset: number): InFlightState {
    const index = offset - this.startOffset;

    while (this.inFlight.length <= index) this.inFlight.push({ deliveryCount: 0, isDone: false });
    return this.inFlight[index]!;
  }

  private lock(records: readonly InFlightState[], memberId: string): void {
    if (records.length === 0) return;

    const cancelExpiry = this.cluster.timers.after(
      this.config.number('share.record.lock.duration.ms'),
      () => {
        this.syncWithPartition();
        for (const record of lock.records) this.release(record);
      },
    );

    const lock = { memberId, records: new Set(records), cancelExpiry };
    for (const record of records) record.lock = lock;
  }

  private release(record: InFlightState): void {
    unlock(record);
    this.persist(record, record.deliveryCount >= this.config.number('share.delivery.count.limit'));
  }

  private persist(record: InFlightState, isDone: boolean): void {
    record.isDone = isDone;
    this.isPersisted = true;
    this.cluster.changes.notifyAll();
  }

  /** Applies any leader change or record deletion since the last call, and advances the start offset. */
  private syncWithPartition(): void {
    if (this.leaderEpoch !== this.partition.leaderEpoch) {
      this.leaderEpoch = this.partition.leaderEpoch;

      // Kafka does not persist acquisitions, so a new leader has neither the lock nor the increased delivery count.
      for (const record of this.inFlight.filter(({ lock }) => lock)) {
        unlock(record);
        record.deliveryCount--;
      }
    }

    if (this.startOffset >= 0) this.advanceStartOffset();
  }

  /** Moves the start offset past the records that are deleted or done. */
  private advanceStartOffset(): void {
    let count = Math.max(0, this.partition.log.startOffset - this.startOffset);
    while (this.inFlight[count]?.isDone) count++;

    for (const record of this.inFlight.splice(0, count)) unlock(record);
    this.startOffset += count;
  }
}

function unlock(record: InFlightState): void {
  const { lock } = record;

  record.lock = undefined;
  if (lock?.records.delete(record) && lock.records.size === 0) lock.cancelExpiry();
}

import { UNKNOWN_EPOCH } from '../../client/cluster/topology.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import { ZERO_UUID } from '../../protocol/schema/index.js';
import type { Entry } from '../scheduling/entry.js';
import type { Lane, LaneObserver } from '../scheduling/lane.js';
import { clip, endOfRecords, join, rangeAt } from './progress.js';
import type { CrashMarks, EpochRange, FailureRange, OffsetRange, Progress } from './progress.js';

type RecordStates = Pick<Progress, 'finished' | 'failed'>;

const NO_RECORDS: RecordStates = { finished: [], failed: [] };

/** The crash marks of one partition. They are void whenever the rest of its progress is. */
export interface CrashState {
  load(marks: CrashMarks): void;
  /** The offsets no longer refer to the same records, or the application has asked for those records again. */
  forget(): void;
  onTaken(entry: Entry): void;
  /** The marks for a commit at `offset`, or undefined if there are none. */
  marksAt(offset: number): CrashMarks | undefined;
}

/**
 * The progress of one assigned partition. Up to the last record that the lane has read, it is derived from the lane's
 * unfinished entries at the time of a commit. Beyond that record, it is what the partition's previous owner stored.
 */
export class PartitionProgress implements LaneObserver {
  /** What the previous owner stored, until the lane has read past it. */
  private inherited: Progress | undefined;
  /** The offset of the last record that the lane has taken or skipped since the last seek. */
  private lastRead: bigint | undefined;
  /** Where the leader epoch changes among the records read. A gap between offsets belongs to the record after it. */
  private epochStarts: { readonly from: number; readonly epoch: number }[] = [];
  private currentEpoch: number | undefined;
  private seekCount = 0;
  private laneEpoch = 0;

  constructor(
    readonly lane: Lane,
    private readonly remembersFinished: boolean,
    private readonly crashes?: CrashState,
  ) {}

  /** Takes the progress that was stored with the committed offset, unless a seek has chosen the position. */
  load(stored: Progress): void {
    if (this.lane.cursor.commitState.seekCount > 0) return;

    this.inherited = this.remembersFinished ? stored : { ...stored, ...NO_RECORDS };
    if (stored.marks) this.crashes?.load(stored.marks);
  }

  skipIfFinished(): boolean {
    if (!this.inherited) return false;

    const { cursor } = this.lane;
    const record = cursor.peek();

    this.checkSeeks();
    this.checkInherited(record);
    if (!this.inherited || !rangeAt(this.inherited.finished, Number(record.offset))) return false;

    this.onRead(cursor.next()!);
    return true;
  }

  onTaken(entry: Entry): void {
    this.checkSeeks();
    this.onRead(entry.raw);

    const failed = this.inherited && rangeAt(this.inherited.failed, Number(entry.raw.offset));

    if (failed) {
      entry.failures = failed.failures;
      entry.firstFailedAt = failed.firstFailedAt || undefined;
    }

    this.crashes?.onTaken(entry);
  }

  /** Returns the progress for a commit at `offset`, or undefined if there is nothing to store. */
  at(offset: number): Progress | undefined {
    this.checkSeeks();

    const readEnd = Math.max(offset, Number(this.lastRead ?? -1) + 1);
    const logId = this.logIdAt(offset);
    const epochs = this.epochsFrom(offset, readEnd);

    // The next owner must be able to check that an offset still holds the same record before it skips that record.
    const canBeChecked = logId !== '' && epochs.every(({ epoch }) => epoch !== UNKNOWN_EPOCH);
    const { finished, failed } =
      this.remembersFinished && canBeChecked ? this.recordsFrom(offset, readEnd) : NO_RECORDS;

    const allMarks = this.crashes?.marksAt(offset);
    const marks = allMarks && logId === '' ? { ...allMarks, runningAlone: undefined, counts: [] } : allMarks;
    const end = endOfRecords({ offset, finished, failed, marks });

    if (end > offset) return { offset, logId, epochs: clip(epochs, offset, end), finished, failed, marks };
    return marks && { offset, logId: this.topicId, epochs: [], finished, failed, marks };
  }

  /** Discards the progress if there has been a seek, including one that klamm made after a reset or a truncation. */
  private checkSeeks(): void {
    const { epoch, cursor } = this.lane;
    if (cursor.commitState.seekCount === this.seekCount && epoch === this.laneEpoch) return;

    this.seekCount = cursor.commitState.seekCount;
    this.laneEpoch = epoch;
    this.lastRead = this.currentEpoch = undefined;
    this.forgetInherited();
  }

  private get topicId(): string {
    const { topicId } = this.lane.cursor;
    return topicId === ZERO_UUID ? '' : topicId;
  }

  private onRead({ offset, leaderEpoch }: ConsumerRecord): void {
    if (leaderEpoch !== this.currentEpoch) {
      const from =
        this.lastRead === undefined ? this.dropEpochsFrom(Number(offset)) : Number(this.lastRead) + 1;

      this.currentEpoch = leaderEpoch;
      this.epochStarts.push({ from, epoch: Math.max(leaderEpoch, UNKNOWN_EPOCH) });
    }

    this.lastRead = offset;
  }

  /**
   * Called for the first record after a seek, and returns where its epoch starts. The epochs before it still apply if the
   * lane has kept unfinished entries, as after a truncation above them.
   */
  private dropEpochsFrom(offset: number): number {
    this.epochStarts = this.lane.firstEntry ? this.epochStarts.filter(({ from }) => from < offset) : [];
    return this.epochStarts.length > 0 ? offset : 0;
  }

  /**
   * Discards the inherited progress if this record is not the one that the previous owner read. Within one log, an offset
   * and a leader epoch identify a record.
   */
  private checkInherited(record: ConsumerRecord): void {
    const { inherited } = this;
    if (!inherited) return;

    const offset = Number(record.offset);

    if (this.lastRead === undefined && !this.isSameLog(inherited, record)) this.forgetInherited();
    else if (offset >= endOfRecords(inherited)) this.inherited = undefined;
    else if (rangeAt(inherited.epochs, offset)?.epoch !== record.leaderEpoch) this.forgetInherited();
  }

  private isSameLog(stored: Progress, first: ConsumerRecord): boolean {
    if (stored.logId === '') return endOfRecords(stored) === stored.offset;
    return stored.logId === this.topicId || stored.logId === fingerprintOf(first, stored.offset);
  }

  private forgetInherited(): void {
    this.inherited = undefined;
    this.crashes?.forget();
  }

  private logIdAt(offset: number): string {
    const { inherited, lane, topicId } = this;

    // No record has confirmed that the inherited progress is about this log, so it keeps the id that it came with.
    if (inherited && this.lastRead === undefined)
      return inherited.offset === offset || inherited.logId === topicId ? inherited.logId : '';

    return topicId || (lane.firstEntry ? fingerprintOf(lane.firstEntry.raw, offset) : '');
  }

  private epochsFrom(offset: number, readEnd: number): EpochRange[] {
    const starts = this.epochStarts;
    const own = starts.map((start, at) => ({ ...start, to: starts[at + 1]?.from ?? readEnd }));

    return join(
      clip(own, offset, readEnd),
      clip(this.inherited?.epochs ?? [], readEnd),
      (a, b) => a.epoch === b.epoch,
    );
  }

  private recordsFrom(offset: number, readEnd: number): RecordStates {
    const own = this.lastRead === undefined ? NO_RECORDS : this.readLane(readEnd);
    const inherited = this.inherited ?? NO_RECORDS;

    return {
      finished: join(clip(own.finished, offset), clip(inherited.finished, readEnd)),
      failed: [...clip(own.failed, offset), ...clip(inherited.failed, readEnd)],
    };
  }

  /**
   * Every record that the lane has read and no longer holds is finished. Offsets without a record count as finished only
   * next to a finished record, so that gaps never add a range.
   */
  private readLane(readEnd: number): RecordStates {
    const finished: OffsetRange[] = [];
    const failed: FailureRange[] = [];

    for (let entry = this.lane.firstEntry; entry; entry = entry.next) {
      const { next, raw, recordsBefore } = entry;
      const finishedAfter = (next?.recordsBefore ?? this.lane.recordsTaken) - recordsBefore - 1;

      if (finishedAfter > 0)
        finished.push({ from: Number(raw.offset) + 1, to: next ? Number(next.raw.offset) : readEnd });
      if (entry.failures > 0) addFailures(failed, entry);
    }

    return { finished, failed };
  }
}

/** Extends the last range if the previous unfinished record has failed in the same way. */
function addFailures(failed: FailureRange[], { raw, previous, failures, firstFailedAt = 0 }: Entry): void {
  const offset = Number(raw.offset);
  const isAlike = previous?.failures === failures && (previous.firstFailedAt ?? 0) === firstFailedAt;

  failed.push({ from: isAlike ? failed.pop()!.from : offset, to: offset + 1, failures, firstFailedAt });
}

/** Empty unless the record is the one at the committed offset. */
function fingerprintOf({ offset, timestamp }: ConsumerRecord, committed: number): string {
  return Number(offset) === committed ? `@${timestamp}` : '';
}

import type { KafkaError } from '../../support/errors.js';
import type { RecordBatch } from '../../protocol/records/batch-reader.js';
import type { BatchRecords } from '../../protocol/records/batch-records.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import { ZERO_UUID } from '../../protocol/schema/index.js';
import type { Backoff } from '../../support/retry.js';
import { retryBackoff } from '../cluster/cluster.js';
import { UNKNOWN_EPOCH } from '../cluster/topology.js';
import { labelOf, type TopicPartition } from '../common/topic-partition.js';
import type { Chunk } from './chunk.js';
import type { DecodeBudget, Decoder } from './decode-budget.js';
import { noWholeBatch, UnreadableRecordError } from './errors.js';
import type { ReadSettings } from './options.js';
import { PartitionAccount } from './partition-account.js';
import type { Goal } from './start-offset.js';

/** How long a partition rests after an error that only the user or an operator can mend. */
const FAULT_PAUSE_MS = 1000;

/** A leader election takes a few attempts to get past, which is not worth a warning. */
const WARN_AFTER_FAILURES = 6;

/** An offset, with the epoch of the record beside it. */
export interface Position {
  readonly offset: bigint;
  readonly leaderEpoch: number;
}

const NOWHERE: Position = { offset: -1n, leaderEpoch: UNKNOWN_EPOCH };

export interface CursorOwner {
  readonly settings: ReadSettings;
  readonly budget: DecodeBudget;
  /** `fill` may have something to give. */
  onReadable(cursor: Cursor): void;
  /** The cursor's buffer changed by this many bytes. */
  onBuffered(cursor: Cursor, bytes: number): void;
  /** The cursor needs a look-up or a fetch that it did not need before. */
  onMoved(cursor: Cursor): void;
  onFault(cursor: Cursor, error: KafkaError): void;
  /** Whether a failed transaction must still bring back the records before a seek that is being made. */
  keepsCheckpoint?(cursor: Cursor): boolean;
  /** A retriable error keeps coming. */
  onDelayed?(cursor: Cursor, error: KafkaError): void;
}

/**
 * One assigned partition: where it is read, and what has been fetched ahead. It lives for one assignment, so
 * an answer that comes after the partition was lost finds nothing to change.
 */
export class Cursor implements TopicPartition, Decoder {
  readonly label: string;
  readonly account = new PartitionAccount();
  topicId = ZERO_UUID;

  /** Changes with each seek. Whatever was asked for under an earlier version is dropped. */
  version = 0;
  /** Set while the position has to be looked up. */
  goal: Goal | undefined = { kind: 'committed' };
  isLocating = false;

  fetchOffset = -1n;
  /** The epoch of the batch before `fetchOffset`. */
  fetchedEpoch = UNKNOWN_EPOCH;
  /** The leader under which `fetchOffset` is known to be in the log. */
  verifiedEpoch = UNKNOWN_EPOCH;
  /** A follower that the leader said to read from (KIP-392). */
  replica: { readonly nodeId: number; readonly until: number } | undefined;
  highWatermark = -1n;

  /** Why the partition is not moving. */
  obstacle: KafkaError | undefined;
  /** Why a serde cannot read the next record for now. A fetch that succeeds does not mend that. */
  outage: KafkaError | undefined;
  notBefore = 0;

  /** `arriving` waits for the assignment hook, and `leaving` is being handed over. */
  stage: 'arriving' | 'active' | 'leaving' | 'gone' = 'arriving';
  isPaused = false;
  /** Whether its records may be handed out now. */
  isOpen = false;

  private readonly chunks: Chunk[] = [];
  /** Where the decoded records came from. */
  private source: Chunk | undefined;
  private records: BatchRecords | undefined;
  /** Where the decoded records end. */
  private decoded = NOWHERE;
  /** The batch that is being decompressed off this thread. */
  private decoding: RecordBatch | undefined;
  /** An error that waits until the records before it have been read. */
  private fault: KafkaError | undefined;
  private readonly backoff: Backoff;
  private failures = 0;

  constructor(
    readonly topic: string,
    readonly partition: number,
    private readonly owner: CursorOwner,
  ) {
    this.label = labelOf(this);
    this.backoff = retryBackoff(owner.settings);
  }

  /** Of the next record to hand out. Undefined while it is being looked up. */
  get position(): Position | undefined {
    if (this.goal) return undefined;
    return this.hasRecord ? this.records!.peek() : this.decoded;
  }

  get bufferedChunks(): number {
    return this.chunks.length;
  }

  /** Whether nothing is to be fetched or looked up. The last commit before a handover still needs a seek's target. */
  get isHalted(): boolean {
    const isLeaving = this.stage === 'leaving' && !this.account.isSeeking;
    return this.fault !== undefined || isLeaving || this.stage === 'gone';
  }

  /** Whether all records before an error have been handed out. */
  get isAtFault(): boolean {
    return this.fault !== undefined && !this.hasRecord && !this.decoding && this.chunks.length === 0;
  }

  /** Whether retriable errors have gone on for longer than a leader election explains. */
  get isDelayed(): boolean {
    return this.failures >= WARN_AFTER_FAILURES;
  }

  /** Names the buffers that it keeps alive. */
  addMemoryTo(buffers: Set<ArrayBufferLike>): void {
    if (this.source) buffers.add(this.source.memory);
    for (const { memory } of this.chunks) buffers.add(memory);
  }

  /** The position beyond the markers and aborted data that are already here, so that a commit leaves no false lag. */
  positionPastMarkers(): Position | undefined {
    if (this.isOpen && !this.fault && this.chunks.length > 0) this.decodeAhead();
    return this.position;
  }

  /** The next record. It may be called without `fill` as long as it gives one. */
  next(): ConsumerRecord | undefined {
    return this.hasRecord ? this.records!.next() : undefined;
  }

  /** Tells whether a record is ready. If an error is next instead, it is raised. */
  fill(): boolean {
    return this.decodeAhead() || (this.isAtFault && this.raiseFault());
  }

  /** Decodes until a record is ready, passing over markers, aborted data and gaps. Tells whether one is. */
  decodeAhead(): boolean {
    while (!this.hasRecord) {
      if (this.decoding) return false;

      this.dropRecords();
      if (this.chunks.length === 0 || !this.owner.budget.admits(this)) return false;

      this.decodeNext();
    }

    return true;
  }

  decodeInTurn(): void {
    this.decodeNext();
    this.owner.onReadable(this);
  }

  /** Takes what a fetch from `fetchOffset` brought. */
  receive(chunk: Chunk | undefined): void {
    const last = chunk?.batches.at(-1);
    if (!this.outage) this.clearFailures();
    if (!chunk) return;

    const isProgress = last !== undefined && last.nextOffset > this.fetchOffset;

    if (isProgress) {
      this.fetchOffset = last.nextOffset;
      this.fetchedEpoch = last.leaderEpoch;
      this.chunks.push(chunk);
      this.owner.onBuffered(this, chunk.bytes);
      this.owner.onReadable(this);
    }

    if (chunk.fault || !isProgress)
      this.fail(this.unreadableAt(this.fetchOffset, chunk.fault ?? noWholeBatch()));
  }

  /** The client seeks by itself when the log no longer has the cursor's place. */
  seek(
    destination: Position | Goal,
    by: 'user' | 'client' = 'user',
    keepsCheckpoint = by === 'user' && this.owner.keepsCheckpoint?.(this) === true,
  ): void {
    this.account.onSeek(by, keepsCheckpoint);
    this.outage = undefined;
    this.resolveTo(destination);
  }

  /** Goes on with a look-up: to its result, or to the next question. */
  resolveTo(destination: Position | Goal): void {
    if ('offset' in destination) this.account.onLocated(destination);
    this.restartAt(destination);
  }

  /** After a failed transaction. Tells whether there was anything to go back for. */
  rewindToCheckpoint(): boolean {
    const { checkpoint, inDoubt } = this.account;
    if (!checkpoint || this.stage === 'gone') return false;

    if (inDoubt !== undefined)
      this.seek({ kind: 'committed', doubt: { offered: inDoubt, before: checkpoint.offset } }, 'client');
    else if (!this.position || this.position.offset > checkpoint.offset) this.seek(checkpoint, 'client');
    else return false;

    return true;
  }

  /** Makes a record that was handed out the next one again. */
  rewindTo({ offset, leaderEpoch }: Position): void {
    // A batch that is being decompressed is about to replace the records.
    const isAtHand = !this.decoding && this.records?.seek(offset);

    if (isAtHand) this.owner.onReadable(this);
    else this.restartAt({ offset, leaderEpoch });
  }

  /** Drops all that was read ahead. Unlike a seek, it leaves the records that were handed out to be finished. */
  refetchFrom(position: Position): void {
    this.records = undefined;
    this.decoded = position;
    this.evict();
  }

  /** Frees what was fetched ahead, to fetch it again when it is needed. */
  evict(): void {
    const bytes = this.chunks.splice(0).reduce((sum, chunk) => sum + chunk.bytes, 0);
    const wasDecoding = this.decoding !== undefined;

    this.owner.budget.leaveLine(this);
    this.decoding = undefined;
    this.fetchOffset = this.decoded.offset;
    this.fetchedEpoch = this.decoded.leaderEpoch;
    this.verifiedEpoch = UNKNOWN_EPOCH;

    if (this.stage === 'gone') this.owner.budget.release(this);
    else if (!this.hasRecord) this.dropRecords();

    if (bytes > 0) this.owner.onBuffered(this, -bytes);
    this.owner.onMoved(this);

    // Other partitions may be waiting for that batch to be done.
    if (wasDecoding) this.owner.onReadable(this);
  }

  /** A retriable error only delays the partition. Any other is raised in its turn, and then tried again too. */
  fail(error: KafkaError): void {
    this.obstacle = error;

    if (error.retriable) {
      this.notBefore = performance.now() + this.backoff.next();
      this.failures++;
      if (this.isDelayed) this.owner.onDelayed?.(this, error);
      this.owner.onMoved(this);
    } else {
      this.fault = error;
      this.owner.onReadable(this);
    }
  }

  /** For a record that a serde could not read. It stays the next one. */
  refuse(record: ConsumerRecord, error: KafkaError): void {
    this.restartAt({ offset: record.offset, leaderEpoch: record.leaderEpoch });
    this.outage = error.retriable ? error : undefined;
    this.fail(error);
  }

  /** A serde has read a record of this partition. */
  onDeserialized(): void {
    if (!this.outage) return;

    this.outage = undefined;
    this.clearFailures();
  }

  private get hasRecord(): boolean {
    return this.records !== undefined && !this.records.isSpent;
  }

  private restartAt(destination: Position | Goal): void {
    const isKnown = 'offset' in destination;

    this.goal = isKnown ? undefined : destination;
    this.notBefore = 0;
    this.fault = this.obstacle = undefined;
    this.isLocating = false;
    this.version++;
    this.refetchFrom(isKnown ? destination : NOWHERE);
  }

  private clearFailures(): void {
    this.obstacle = undefined;
    this.failures = 0;
    this.backoff.reset();
  }

  private dropRecords(): void {
    this.source = undefined;
    this.records = undefined;
    this.owner.budget.release(this);
  }

  private decodeNext(): void {
    const [chunk] = this.chunks;
    if (!chunk || this.decoding || this.hasRecord) return;

    const batch = chunk.nextBatch();
    this.source = chunk;
    if (chunk.isSpent) this.owner.onBuffered(this, -this.chunks.shift()!.bytes);

    try {
      this.decode(chunk, batch);
    } catch (error) {
      this.failToDecode(error, chunk);
    }
  }

  private decode(chunk: Chunk, batch: RecordBatch): void {
    const { checkCrcs, maxDecompressedBytes, maxBatchElements } = this.owner.settings;
    if (checkCrcs) batch.checkCrc();

    const isWanted = chunk.isVisible(batch) && batch.nextOffset > this.decoded.offset;
    const records = isWanted
      ? batch.open(this.topic, this.partition, maxDecompressedBytes, maxBatchElements)
      : undefined;

    if (records instanceof Promise) void this.acceptLater(chunk, batch, records);
    else this.accept(batch, records);
  }

  private accept(
    { nextOffset, leaderEpoch, bytes, expandedBytes }: RecordBatch,
    records: BatchRecords | undefined,
  ): void {
    const from = this.decoded.offset;
    if (nextOffset <= from) return;

    // A fetch brings the whole batch that its offset is in.
    records?.seek(from);

    this.records = records;
    this.decoded = { offset: nextOffset, leaderEpoch };
    if (records) this.owner.budget.charge(this, bytes.length + expandedBytes);
  }

  private async acceptLater(chunk: Chunk, batch: RecordBatch, records: Promise<BatchRecords>): Promise<void> {
    this.decoding = batch;
    this.owner.budget.reserve(this, batch.bytes.length + batch.mostExpandedBytes);

    const [outcome] = await Promise.allSettled([records]);
    if (this.decoding !== batch) return;

    this.decoding = undefined;
    if (outcome.status === 'fulfilled') this.accept(batch, outcome.value);
    else this.failToDecode(outcome.reason, chunk);

    if (!this.hasRecord) this.dropRecords();
    this.owner.onReadable(this);
  }

  private failToDecode(cause: unknown, { upcomingOffset }: Chunk): void {
    this.fail(this.unreadableAt(this.decoded.offset, cause, upcomingOffset));
    this.evict();
  }

  private unreadableAt(offset: bigint, cause: unknown, nextOffset?: bigint): KafkaError {
    const { topic, partition } = this;
    return new UnreadableRecordError({ topic, partition, offset, nextOffset }, cause);
  }

  private raiseFault(): false {
    const fault = this.fault!;
    this.fault = undefined;
    this.notBefore = performance.now() + FAULT_PAUSE_MS;
    this.owner.onMoved(this);
    this.owner.onFault(this, fault);
    return false;
  }
}

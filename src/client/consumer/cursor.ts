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

/** The back-off after a non-retriable error, which only the application or an operator can fix. */
const FAULT_PAUSE_MS = 1000;

/** A leader election causes a few failed fetches, which are not worth a warning. */
const WARN_AFTER_FAILURES = 6;

/** An offset, with the leader epoch of the record at or before it. */
export interface Position {
  readonly offset: bigint;
  readonly leaderEpoch: number;
}

const NOWHERE: Position = { offset: -1n, leaderEpoch: UNKNOWN_EPOCH };

export interface CursorOwner {
  readonly settings: ReadSettings;
  readonly budget: DecodeBudget;
  /** The cursor may have a record or an error ready. */
  onReadable(cursor: Cursor): void;
  /** The cursor's buffer changed by this many bytes. */
  onBuffered(cursor: Cursor, bytes: number): void;
  /** The cursor may now need a position lookup or a fetch. */
  onMoved(cursor: Cursor): void;
  onFault(cursor: Cursor, error: KafkaError): void;
  /** Whether the seek that is being made keeps the checkpoint, so that a failed transaction still rewinds to it. */
  keepsCheckpoint?(cursor: Cursor): boolean;
  /** Retriable errors have gone on for long enough to be worth a warning. */
  onDelayed?(cursor: Cursor, error: KafkaError): void;
}

/**
 * The state of one assigned partition: its position, its buffered fetches and its errors. Each assignment of a
 * partition gets a new cursor, so a response that arrives after the partition was revoked changes nothing.
 */
export class Cursor implements TopicPartition, Decoder {
  readonly label: string;
  readonly account = new PartitionAccount();
  topicId = ZERO_UUID;

  /** Increases with each seek. Responses to requests that were sent under an earlier version are discarded. */
  version = 0;
  /** Set while the position has to be looked up. */
  goal: Goal | undefined = { kind: 'committed' };
  isLocating = false;

  fetchOffset = -1n;
  /** The leader epoch of the batch before `fetchOffset`. */
  fetchedEpoch = UNKNOWN_EPOCH;
  /** The leader epoch under which `fetchOffset` was last checked for log truncation. */
  verifiedEpoch = UNKNOWN_EPOCH;
  /** The preferred read replica that the leader named (KIP-392). */
  replica: { readonly nodeId: number; readonly until: number } | undefined;
  highWatermark = -1n;

  /** Why the last fetch or position lookup failed. */
  obstacle: KafkaError | undefined;
  /** A retriable deserializer failure on the next record. Unlike `fetchError`, a successful fetch does not clear it. */
  outage: KafkaError | undefined;
  notBefore = 0;

  /** `assigning` lasts until the assignment hook has run, and `revoking` until the last commit. */
  stage: 'arriving' | 'active' | 'leaving' | 'gone' = 'arriving';
  isPaused = false;
  /** Whether its records may be delivered now: it is active and not paused. */
  isOpen = false;

  private readonly chunks: Chunk[] = [];
  /** The fetch that the decoded records came from. */
  private source: Chunk | undefined;
  private records: BatchRecords | undefined;
  /** The position after the last decoded batch. */
  private decoded = NOWHERE;
  /** The batch that is being decompressed on the thread pool. */
  private decoding: RecordBatch | undefined;
  /** A non-retriable error that is raised once the records before it have been delivered. */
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

  /** The position of the next record to deliver. Undefined while it is being looked up. */
  get position(): Position | undefined {
    if (this.goal) return undefined;
    return this.hasRecord ? this.records!.peek() : this.decoded;
  }

  get bufferedChunks(): number {
    return this.chunks.length;
  }

  /** Whether it needs no fetch and no lookup. A revoking cursor still resolves a seek, for its last commit. */
  get isHalted(): boolean {
    const isLeaving = this.stage === 'leaving' && !this.account.isSeeking;
    return this.fault !== undefined || isLeaving || this.stage === 'gone';
  }

  /** Whether all records before the deferred error have been delivered. */
  get isAtFault(): boolean {
    return this.fault !== undefined && !this.hasRecord && !this.decoding && this.chunks.length === 0;
  }

  /** Whether retriable errors have gone on for longer than a leader election explains. */
  get isDelayed(): boolean {
    return this.failures >= WARN_AFTER_FAILURES;
  }

  /** Adds the response buffers that this cursor keeps from being garbage collected. */
  addMemoryTo(buffers: Set<ArrayBufferLike>): void {
    if (this.source) buffers.add(this.source.memory);
    for (const { memory } of this.chunks) buffers.add(memory);
  }

  /** The position after any buffered transaction markers and aborted records, so that a commit leaves no false lag. */
  positionPastMarkers(): Position | undefined {
    if (this.isOpen && !this.fault && this.chunks.length > 0) this.decodeAhead();
    return this.position;
  }

  /** Takes the next decoded record. Returns undefined at the end of a batch, where `fill` has to be called. */
  next(): ConsumerRecord | undefined {
    return this.hasRecord ? this.records!.next() : undefined;
  }

  /** Makes the next record ready, and returns whether there is one. If an error is next instead, it is raised. */
  fill(): boolean {
    return this.decodeAhead() || (this.isAtFault && this.raiseFault());
  }

  /** Decodes batches until a record is ready, skipping markers, aborted records and gaps. Returns whether one is. */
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

  /** Buffers the result of a fetch from `fetchOffset`, which is undefined if the fetch returned no data. */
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

  /** `by` is `'client'` when klamm itself moves the position, as after a log truncation or a failed transaction. */
  seek(
    destination: Position | Goal,
    by: 'user' | 'client' = 'user',
    keepsCheckpoint = by === 'user' && this.owner.keepsCheckpoint?.(this) === true,
  ): void {
    this.account.onSeek(by, keepsCheckpoint);
    this.outage = undefined;
    this.resolveTo(destination);
  }

  /** Applies the result of a lookup, which is a position or the next lookup to make. */
  resolveTo(destination: Position | Goal): void {
    if ('offset' in destination) this.account.onLocated(destination);
    this.restartAt(destination);
  }

  /** Goes back to the first record of a failed transaction. Returns whether the cursor moved. */
  rewindToCheckpoint(): boolean {
    const { checkpoint, inDoubt } = this.account;
    if (!checkpoint || this.stage === 'gone') return false;

    if (inDoubt !== undefined)
      this.seek({ kind: 'committed', doubt: { offered: inDoubt, before: checkpoint.offset } }, 'client');
    else if (!this.position || this.position.offset > checkpoint.offset) this.seek(checkpoint, 'client');
    else return false;

    return true;
  }

  /** Makes a delivered record the next one again. */
  rewindTo({ offset, leaderEpoch }: Position): void {
    // The decoded records cannot be reused while a batch that will replace them is being decompressed.
    const isAtHand = !this.decoding && this.records?.seek(offset);

    if (isAtHand) this.owner.onReadable(this);
    else this.restartAt({ offset, leaderEpoch });
  }

  /** Discards everything that was fetched ahead. Unlike after a seek, delivered records can still be finished. */
  refetchFrom(position: Position): void {
    this.records = undefined;
    this.decoded = position;
    this.evict();
  }

  /** Frees the buffered fetches. Their records are fetched again when they are needed. */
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

    // Other partitions may be waiting for the decode budget that this batch had reserved.
    if (wasDecoding) this.owner.onReadable(this);
  }

  /**
   * A retriable error makes the partition back off. Any other is raised after the buffered records, and then retried
   * too.
   */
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

  /** A deserializer failed on this record, which stays the partition's next one. */
  refuse(record: ConsumerRecord, error: KafkaError): void {
    this.restartAt({ offset: record.offset, leaderEpoch: record.leaderEpoch });
    this.outage = error.retriable ? error : undefined;
    this.fail(error);
  }

  /** A record of this partition was deserialized, so any deserializer outage is over. */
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

    // A fetch returns the whole batch that contains its offset, so earlier records are skipped.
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

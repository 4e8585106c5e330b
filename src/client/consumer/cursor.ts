import type { KafkaError } from '../../support/errors.js';
import type { RecordBatch } from '../../protocol/records/batch-reader.js';
import type { BatchRecords } from '../../protocol/records/batch-records.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import { ZERO_UUID } from '../../protocol/schema/index.js';
import type { Backoff } from '../../support/retry.js';
import { retryBackoff } from '../cluster/cluster.js';
import { UNKNOWN_EPOCH } from '../cluster/topology.js';
import { labelOf, type TopicPartition } from '../common/topic-partition.js';
import type { CompletedFetch } from './completed-fetch.js';
import type { DecodeBudget, BudgetedCursor } from './decode-budget.js';
import { ERROR_BACKOFF_MS, noWholeBatch, UnreadableRecordError } from './errors.js';
import type { ReadSettings } from './options.js';
import { CommitState } from './commit-state.js';
import type { PositionLookup } from './start-offset.js';

/** A leader election causes a few failed fetches, which are not worth a warning. */
const WARN_AFTER_FAILURES = 6;

/** An offset, with the leader epoch of the record at or before it. */
export interface Position {
  readonly offset: bigint;
  readonly leaderEpoch: number;
}

const NO_POSITION: Position = { offset: -1n, leaderEpoch: UNKNOWN_EPOCH };

export interface CursorHost {
  readonly settings: ReadSettings;
  readonly budget: DecodeBudget;
  /** The cursor may have a record or an error ready. */
  onReadable(cursor: Cursor): void;
  /** The cursor's buffer changed by this many bytes. */
  onBuffered(cursor: Cursor, bytes: number): void;
  /** The cursor may now need a position lookup or a fetch. */
  onFetchNeeded(cursor: Cursor): void;
  onError(cursor: Cursor, error: KafkaError): void;
  /** Whether the seek that is being made keeps the checkpoint, so that a failed transaction still rewinds to it. */
  keepsCheckpoint?(cursor: Cursor): boolean;
  /** Retriable errors have gone on for long enough to be worth a warning. */
  onRepeatedFailure?(cursor: Cursor, error: KafkaError): void;
}

/**
 * The state of one assigned partition: its position, its buffered fetches and its errors. Each assignment of a
 * partition gets a new cursor, so a response that arrives after the partition was revoked changes nothing.
 */
export class Cursor implements TopicPartition, BudgetedCursor {
  readonly label: string;
  readonly commitState = new CommitState();
  topicId = ZERO_UUID;

  /** Increases with each seek. Responses to requests that were sent under an earlier version are discarded. */
  version = 0;
  /** Set while the position has to be looked up. */
  lookup: PositionLookup | undefined = { kind: 'committed' };
  isResolving = false;

  fetchOffset = -1n;
  /** The leader epoch of the batch before `fetchOffset`. */
  fetchedEpoch = UNKNOWN_EPOCH;
  /** The leader epoch under which `fetchOffset` was last checked for log truncation. */
  validatedEpoch = UNKNOWN_EPOCH;
  /** The preferred read replica that the leader named (KIP-392). */
  replica: { readonly nodeId: number; readonly until: number } | undefined;
  highWatermark = -1n;

  /** Why the last fetch or position lookup failed. */
  fetchError: KafkaError | undefined;
  /** A retriable deserializer failure on the next record. Unlike `fetchError`, a successful fetch does not clear it. */
  deserializerError: KafkaError | undefined;
  retryAt = 0;

  /** `assigning` lasts until the assignment hook has run, and `revoking` until the last commit. */
  stage: 'assigning' | 'active' | 'revoking' | 'removed' = 'assigning';
  isPaused = false;
  /** Whether its records may be delivered now: it is active and not paused. */
  isOpen = false;

  private readonly fetches: CompletedFetch[] = [];
  /** The fetch that the decoded records came from. */
  private currentFetch: CompletedFetch | undefined;
  private records: BatchRecords | undefined;
  /** The position after the last decoded batch. */
  private decodedUpTo = NO_POSITION;
  /** The batch that is being decompressed on the thread pool. */
  private decoding: RecordBatch | undefined;
  /** A non-retriable error that is raised once the records before it have been delivered. */
  private deferredError: KafkaError | undefined;
  private readonly backoff: Backoff;
  private failures = 0;

  constructor(
    readonly topic: string,
    readonly partition: number,
    private readonly host: CursorHost,
  ) {
    this.label = labelOf(this);
    this.backoff = retryBackoff(host.settings);
  }

  /** The position of the next record to deliver. Undefined while it is being looked up. */
  get position(): Position | undefined {
    if (this.lookup) return undefined;
    return this.hasRecord ? this.records!.peek() : this.decodedUpTo;
  }

  get bufferedFetches(): number {
    return this.fetches.length;
  }

  /** Whether it needs no fetch and no lookup. A revoking cursor still resolves a seek, for its last commit. */
  get isFetchStopped(): boolean {
    const isRevoking = this.stage === 'revoking' && !this.commitState.isSeeking;
    return this.deferredError !== undefined || isRevoking || this.stage === 'removed';
  }

  /** Whether all records before the deferred error have been delivered. */
  get isErrorNext(): boolean {
    return this.deferredError !== undefined && !this.hasRecord && !this.decoding && this.fetches.length === 0;
  }

  /** Whether retriable errors have gone on for longer than a leader election explains. */
  get isFailingRepeatedly(): boolean {
    return this.failures >= WARN_AFTER_FAILURES;
  }

  /** Adds the response buffers that this cursor keeps from being garbage collected. */
  addBuffersTo(buffers: Set<ArrayBufferLike>): void {
    if (this.currentFetch) buffers.add(this.currentFetch.responseBuffer);
    for (const { responseBuffer } of this.fetches) buffers.add(responseBuffer);
  }

  /** The position after any buffered transaction markers and aborted records, so that a commit leaves no false lag. */
  positionPastMarkers(): Position | undefined {
    if (this.isOpen && !this.deferredError && this.fetches.length > 0) this.decodeAhead();
    return this.position;
  }

  /** Takes the next decoded record. Returns undefined at the end of a batch, where `prepareNext` has to be called. */
  next(): ConsumerRecord | undefined {
    return this.hasRecord ? this.records!.next() : undefined;
  }

  /** Returns the next record without taking it. A record must be ready. */
  peek(): ConsumerRecord {
    return this.records!.peek();
  }

  /** Makes the next record ready, and returns whether there is one. If an error is next instead, it is raised. */
  prepareNext(): boolean {
    return this.decodeAhead() || (this.isErrorNext && this.raiseDeferredError());
  }

  /** Decodes batches until a record is ready, skipping markers, aborted records and gaps. Returns whether one is. */
  decodeAhead(): boolean {
    while (!this.hasRecord) {
      if (this.decoding) return false;

      this.dropRecords();
      if (this.fetches.length === 0 || !this.host.budget.tryAdmit(this)) return false;

      this.decodeNext();
    }

    return true;
  }

  decodeQueued(): void {
    this.decodeNext();
    this.host.onReadable(this);
  }

  /** Buffers the result of a fetch from `fetchOffset`, which is undefined if the fetch returned no data. */
  receive(fetch: CompletedFetch | undefined): void {
    const last = fetch?.batches.at(-1);
    if (!this.deserializerError) this.clearFailures();
    if (!fetch) return;

    const isProgress = last !== undefined && last.nextOffset > this.fetchOffset;

    if (isProgress) {
      this.fetchOffset = last.nextOffset;
      this.fetchedEpoch = last.leaderEpoch;
      this.fetches.push(fetch);
      this.host.onBuffered(this, fetch.bytes);
      this.host.onReadable(this);
    }

    if (fetch.parseError || !isProgress)
      this.fail(this.unreadableAt(this.fetchOffset, fetch.parseError ?? noWholeBatch()));
  }

  /** `by` is `'client'` when klamm itself moves the position, as after a log truncation or a failed transaction. */
  seek(
    destination: Position | PositionLookup,
    by: 'user' | 'client' = 'user',
    keepsCheckpoint = by === 'user' && this.host.keepsCheckpoint?.(this) === true,
  ): void {
    this.commitState.onSeek(by, keepsCheckpoint);
    this.deserializerError = undefined;
    this.resolveTo(destination);
  }

  /** Applies the result of a lookup, which is a position or the next lookup to make. */
  resolveTo(destination: Position | PositionLookup): void {
    if ('offset' in destination) this.commitState.onPositionResolved(destination);
    this.restartAt(destination);
  }

  /** Goes back to the first record of a failed transaction. Returns whether the cursor moved. */
  rewindToCheckpoint(): boolean {
    const { checkpoint, inDoubt } = this.commitState;
    if (!checkpoint || this.stage === 'removed') return false;

    if (inDoubt !== undefined)
      this.seek({ kind: 'committed', inDoubt: { offered: inDoubt, before: checkpoint.offset } }, 'client');
    else if (!this.position || this.position.offset > checkpoint.offset) this.seek(checkpoint, 'client');
    else return false;

    return true;
  }

  /** Makes a delivered record the next one again. */
  rewindTo({ offset, leaderEpoch }: Position): void {
    // The decoded records cannot be reused while a batch that will replace them is being decompressed.
    const isDecoded = !this.decoding && this.records?.seek(offset);

    if (isDecoded) this.host.onReadable(this);
    else this.restartAt({ offset, leaderEpoch });
  }

  /** Discards everything that was fetched ahead. Unlike after a seek, delivered records can still be finished. */
  refetchFrom(position: Position): void {
    this.records = undefined;
    this.decodedUpTo = position;
    this.discardBuffered();
  }

  /** Frees the buffered fetches. Their records are fetched again when they are needed. */
  discardBuffered(): void {
    const bytes = this.fetches.splice(0).reduce((sum, fetch) => sum + fetch.bytes, 0);
    const wasDecoding = this.decoding !== undefined;

    this.host.budget.dequeue(this);
    this.decoding = undefined;
    this.fetchOffset = this.decodedUpTo.offset;
    this.fetchedEpoch = this.decodedUpTo.leaderEpoch;
    this.validatedEpoch = UNKNOWN_EPOCH;

    if (this.stage === 'removed') this.host.budget.release(this);
    else if (!this.hasRecord) this.dropRecords();

    if (bytes > 0) this.host.onBuffered(this, -bytes);
    this.host.onFetchNeeded(this);

    // Other partitions may be waiting for the decode budget that this batch had reserved.
    if (wasDecoding) this.host.onReadable(this);
  }

  /** Backs off after a retriable error. Any other is raised after the buffered records, and then retried too. */
  fail(error: KafkaError): void {
    this.fetchError = error;

    if (error.retriable) {
      this.retryAt = performance.now() + this.backoff.next();
      this.failures++;
      if (this.isFailingRepeatedly) this.host.onRepeatedFailure?.(this, error);
      this.host.onFetchNeeded(this);
    } else {
      this.deferredError = error;
      this.host.onReadable(this);
    }
  }

  /** A deserializer failed on this record, which stays the partition's next one. */
  onDeserializationFailed(record: ConsumerRecord, error: KafkaError): void {
    this.restartAt({ offset: record.offset, leaderEpoch: record.leaderEpoch });
    this.deserializerError = error.retriable ? error : undefined;
    this.fail(error);
  }

  /** A record of this partition was deserialized, so any deserializer outage is over. */
  onDeserialized(): void {
    if (!this.deserializerError) return;

    this.deserializerError = undefined;
    this.clearFailures();
  }

  private get hasRecord(): boolean {
    return this.records !== undefined && !this.records.isAtEnd;
  }

  private restartAt(destination: Position | PositionLookup): void {
    const isKnown = 'offset' in destination;

    this.lookup = isKnown ? undefined : destination;
    this.retryAt = 0;
    this.deferredError = this.fetchError = undefined;
    this.isResolving = false;
    this.version++;
    this.refetchFrom(isKnown ? destination : NO_POSITION);
  }

  private clearFailures(): void {
    this.fetchError = undefined;
    this.failures = 0;
    this.backoff.reset();
  }

  private dropRecords(): void {
    this.currentFetch = undefined;
    this.records = undefined;
    this.host.budget.release(this);
  }

  private decodeNext(): void {
    const [fetch] = this.fetches;
    if (!fetch || this.decoding || this.hasRecord) return;

    const batch = fetch.nextBatch();
    this.currentFetch = fetch;
    if (fetch.isConsumed) this.host.onBuffered(this, -this.fetches.shift()!.bytes);

    try {
      this.decode(fetch, batch);
    } catch (error) {
      this.failToDecode(error, fetch);
    }
  }

  private decode(fetch: CompletedFetch, batch: RecordBatch): void {
    const { checkCrcs, maxDecompressedBytes, maxBatchElements } = this.host.settings;
    if (checkCrcs) batch.checkCrc();

    const isWanted = fetch.isVisible(batch) && batch.nextOffset > this.decodedUpTo.offset;
    const records = isWanted
      ? batch.open(this.topic, this.partition, maxDecompressedBytes, maxBatchElements)
      : undefined;

    if (records instanceof Promise) void this.acceptLater(fetch, batch, records);
    else this.accept(batch, records);
  }

  private accept(
    { nextOffset, leaderEpoch, bytes, decompressedBytes }: RecordBatch,
    records: BatchRecords | undefined,
  ): void {
    const from = this.decodedUpTo.offset;
    if (nextOffset <= from) return;

    // A fetch returns the whole batch that contains its offset, so earlier records are skipped.
    records?.seek(from);

    this.records = records;
    this.decodedUpTo = { offset: nextOffset, leaderEpoch };
    if (records) this.host.budget.charge(this, bytes.length + decompressedBytes);
  }

  private async acceptLater(
    fetch: CompletedFetch,
    batch: RecordBatch,
    records: Promise<BatchRecords>,
  ): Promise<void> {
    this.decoding = batch;
    this.host.budget.reserve(this, batch.bytes.length + batch.decompressedBytesBound);

    const [outcome] = await Promise.allSettled([records]);
    if (this.decoding !== batch) return;

    this.decoding = undefined;
    if (outcome.status === 'fulfilled') this.accept(batch, outcome.value);
    else this.failToDecode(outcome.reason, fetch);

    if (!this.hasRecord) this.dropRecords();
    this.host.onReadable(this);
  }

  private failToDecode(cause: unknown, { nextBatchOffset }: CompletedFetch): void {
    this.fail(this.unreadableAt(this.decodedUpTo.offset, cause, nextBatchOffset));
    this.discardBuffered();
  }

  private unreadableAt(offset: bigint, cause: unknown, nextOffset?: bigint): KafkaError {
    const { topic, partition } = this;
    return new UnreadableRecordError({ topic, partition, offset, nextOffset }, cause);
  }

  private raiseDeferredError(): false {
    const deferredError = this.deferredError!;
    this.deferredError = undefined;
    this.retryAt = performance.now() + ERROR_BACKOFF_MS;
    this.host.onFetchNeeded(this);
    this.host.onError(this, deferredError);
    return false;
  }
}

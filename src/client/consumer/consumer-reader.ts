import { closedError, ConfigError, type KafkaError } from '../../support/errors.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import { Condition } from '../../support/async.js';
import { callSafely } from '../../support/log.js';
import type { Cluster } from '../cluster/cluster.js';
import type { OffsetToCommit } from '../group/types.js';
import { labelOf, type TopicPartition } from '../common/topic-partition.js';
import type { Cursor, Position } from './cursor.js';
import type { FeedOwner } from './feed-owner.js';
import { UnreadableRecordError } from './errors.js';
import { ConsumerFeed } from './consumer-feed.js';
import { LoopTransactions } from './loop-transactions.js';
import { checkAssigned } from './offset-transaction.js';
import { toReadSettings, type ConsumerOptions } from './options.js';
import { ReadableCursors } from './readable-cursors.js';
import { callRebalanceHook, type RebalanceHookName } from './rebalance-hooks.js';
import { SkipGuard } from './skip-guard.js';

const DEFAULT_AUTO_COMMIT_INTERVAL_MS = 5000;

/** Records of one partition that the body of the `for await` loop is processing. */
export interface InProgress {
  readonly cursor: Cursor;
  /** The cursor's version when the records were taken. A seek changes it. */
  version: number;
  first: ConsumerRecord;
  /**
   * How many more records the loop may take straight from this cursor (its fast path), before it must ask the reader
   * for the next cursor.
   */
  fastPathLeft: number;
}

interface ActiveLoop {
  readonly isInNext: boolean;
  /** Stops waiting for an asynchronous deserializer. */
  interrupt(): void;
}

/**
 * Connects a consumer's feed to its `for await` loops. It picks the next partition to read, tracks the records that the
 * loop's body is processing, runs the rebalance hooks between iterations, and holds the errors that the loop must
 * throw.
 */
export class ConsumerReader implements FeedOwner {
  readonly feed: ConsumerFeed;
  readonly autoCommits: boolean;
  readonly inProgress: InProgress[] = [];
  readonly readable = new ReadableCursors();
  readonly transactions = new LoopTransactions(this);
  readonly skipGuard = new SkipGuard();
  /**
   * Counts the loop's calls of `next()`. A count that stands still reveals a stall, and costs less than reading the
   * clock.
   */
  nextCalls = 0;
  /** The loop that is running. */
  loop: ActiveLoop | undefined;

  /** Wakes a loop that waits for records. */
  private readonly changes = new Condition();
  /** Wakes a rebalance that waits for the records in progress. */
  private readonly recordsFinished = new Condition();
  private error: KafkaError | undefined;
  private waiters = 0;
  /** No record is delivered while a rebalance hook runs or waits to run. */
  private hookState: 'waiting' | 'running' | undefined;
  private isInOnError = false;
  private isReportingLoss = false;
  private lastProgress = { nextCalls: -1, at: 0 };
  private autoCommit: NodeJS.Timeout | undefined;

  constructor(
    private readonly cluster: Cluster,
    private readonly options: ConsumerOptions<unknown, unknown>,
  ) {
    this.autoCommits = options.groupId !== undefined && options.enableAutoCommit !== false;
    this.feed = new ConsumerFeed(cluster, toReadSettings('kafka.consumer()', cluster, options), this);
  }

  get needsRecords(): boolean {
    return this.waiters > 0 && this.hookState === undefined;
  }

  start(): void {
    const { autoCommitIntervalMs = DEFAULT_AUTO_COMMIT_INTERVAL_MS } = this.options;
    this.feed.start();

    if (this.autoCommits && !this.feed.isClosing) {
      this.autoCommit ??= setInterval(() => this.feed.commitSoon(), autoCommitIntervalMs).unref();
    }
  }

  close(timeoutMs: number | undefined): Promise<void> {
    if (this.autoCommits && !this.feed.isClosing && this.feed.assignment.hasWaitingSeeks)
      this.cluster.log.warn('A consumer closes before its seek took effect. Await commit() to store a seek.');

    // No loop will throw this error any more, so it is logged.
    if (!this.feed.isClosing && this.error?.code === 'HOOK_FAILED')
      this.cluster.log.error(this.error.message);

    const closing = this.feed.close(timeoutMs);

    clearInterval(this.autoCommit);
    this.leaveFastPath();
    this.loop?.interrupt();
    this.wake();
    this.recordsFinished.notifyAll();
    return closing;
  }

  enter(loop: ActiveLoop): void {
    if (this.loop) {
      throw new ConfigError(
        'A consumer feeds one loop at a time. For parallel work use a listener, or more consumers.',
      );
    }

    this.transactions.rewind();
    this.loop = loop;
    this.start();
  }

  /** Ends a loop. The records that its body was processing are delivered again. */
  exit(loop: ActiveLoop): void {
    if (this.loop !== loop) return;
    this.loop = undefined;
    this.nextCalls++;
    loop.interrupt();

    for (const { cursor } of this.inProgress) {
      const unfinished = this.firstInProgress(cursor);
      if (unfinished && cursor.stage !== 'removed') cursor.rewindTo(unfinished);
    }

    this.finishInProgress();
    this.wake();
  }

  /**
   * Returns a cursor that has a record ready. Throws any pending error, and ends the loop if the consumer is closing.
   */
  cursorFor(loop: ActiveLoop): Cursor | undefined {
    const { feed } = this;

    if (feed.isClosing) this.exit(loop);
    if (this.loop !== loop) return undefined;
    if (feed.failure) throw feed.failure;

    if (this.hookState === undefined) feed.pollTimer.onProgress();
    this.transactions.checkLoop();

    // Errors are thrown only here, where no record is in progress, so that a seek past the error skips nothing else.
    const cursor = this.error || this.hookState ? undefined : this.readable.next(true);
    const { error } = this;
    if (!error) return feed.isClosing ? undefined : cursor;

    this.error = undefined;
    throw error;
  }

  async waitForChange(loop: ActiveLoop): Promise<void> {
    // An `onError` callback that has just run may have closed the consumer.
    if (this.loop !== loop || this.feed.isClosing) return;

    // The wait is registered first, because `onRecordsNeeded` may make a record ready synchronously.
    const change = this.changes.wait();

    this.waiters++;
    this.feed.fetchers.onRecordsNeeded();
    await change;
    this.waiters--;

    // Resets stall detection: time spent waiting for records does not count against `maxPollIntervalMs`.
    this.nextCalls++;
  }

  markInProgress(cursor: Cursor, first: ConsumerRecord): InProgress {
    const records = {
      cursor,
      first,
      version: cursor.version,
      fastPathLeft: this.feed.settings.maxPollRecords,
    };
    this.inProgress.push(records);
    this.transactions.onDelivered(cursor);
    return records;
  }

  /**
   * The loop has asked for more, so the records in progress are finished, unless they were part of a failed
   * transaction.
   */
  finishInProgress(): void {
    this.leaveFastPath();
    this.inProgress.length = 0;
    this.transactions.rewind();
    this.recordsFinished.notifyAll();
  }

  /** Makes the loop call `cursorFor` before its next record, so that it notices errors, hooks and closing. */
  leaveFastPath(): void {
    for (const records of this.inProgress) records.fastPathLeft = 0;
  }

  throwFromLoop(error: KafkaError): void {
    this.error ??= error;
    this.leaveFastPath();
    this.wake();
  }

  commit(given: readonly OffsetToCommit[] | undefined, signal: AbortSignal | undefined): Promise<void> {
    const { feed, transactions } = this;

    this.checkMayCommit();
    if (given) return feed.offsets.commitExplicit(feed.offsets.toExplicitCommits(given), signal);

    // A commit inside `onPartitionsLost` must not wait for the next assignment, because the rebalance waits for that
    // hook.
    if (feed.assignment.hasWaitingSeeks && !this.isReportingLoss) {
      this.start();
      return feed.offsets.commitWaitingSeeks(signal);
    }

    // The records of a failed transaction are committed only if the loop's body itself calls `commit()`, as it does
    // when it has handled them in another way.
    const isCommittedByBody = this.inProgress.length > 0 && this.isInLoopBody && !transactions.isOpen;
    const positionOf = (cursor: Cursor): Position | undefined =>
      transactions.isPending && !isCommittedByBody
        ? cursor.commitState.checkpoint
        : this.deliveredUpTo(cursor);

    return feed.offsets.commitUpTo(positionOf, signal);
  }

  checkMayCommit(): void {
    const { assignment, offsets, failure, isClosing } = this.feed;

    offsets.checkGroup();
    if (failure) throw failure;
    if (isClosing && assignment.cursors.size === 0) throw closedError('consumer');

    // Even if the partition has been assigned again, another member may have processed these records in between.
    checkAssigned(this.inProgress.map(({ cursor }) => cursor));
  }

  firstUnfinished(cursor: Cursor): Position | undefined {
    return this.transactions.isPending ? cursor.commitState.checkpoint : this.firstInProgress(cursor);
  }

  /**
   * The position that covers all delivered records. It excludes a record that is still being deserialized, and one that
   * the loop's body is still processing while a hook or `onError` commits.
   */
  deliveredUpTo(cursor: Cursor): Position | undefined {
    return (this.isInLoopBody ? undefined : this.firstInProgress(cursor)) ?? cursor.positionPastMarkers();
  }

  /**
   * Whether a seek keeps the checkpoint, so that a failed transaction still redelivers the records before the seek.
   * That is so for a seek past an unreadable record, and for a seek in a loop that runs inside a transaction.
   */
  keepsCheckpoint(cursor: Cursor): boolean {
    const { checkpoint } = cursor.commitState;
    const from = this.firstInProgress(cursor) ?? cursor.position;
    if (this.autoCommits || !checkpoint || (from && from.offset <= checkpoint.offset)) return false;

    return cursor.fetchError instanceof UnreadableRecordError || this.transactions.enclosesLoop;
  }

  stalledFor(now: number): number {
    if (this.needsRecords || this.nextCalls !== this.lastProgress.nextCalls)
      this.lastProgress = { nextCalls: this.nextCalls, at: now };
    return now - this.lastProgress.at;
  }

  onReadable(cursor: Cursor): void {
    this.readable.add(cursor);
    this.wake();
  }

  onAssigned(cursors: readonly Cursor[]): Promise<void> {
    const [missed] = this.feed.assignment.missedSeeks;

    if (missed) {
      const place = missed.partition === undefined ? missed.topic : labelOf(missed as TopicPartition);
      this.cluster.log.warn(`A seek in ${place} has no effect, since this consumer was not assigned it.`);
    }

    return this.runHookExclusively('onPartitionsAssigned', cursors);
  }

  async onRevoking(cursors: readonly Cursor[]): Promise<void> {
    await this.whenFinished((cursor) => cursor.stage === 'revoking');
    await this.runHookExclusively('onPartitionsRevoked', cursors);
  }

  onRemoved(cursors: readonly Cursor[]): void {
    for (const cursor of cursors) this.readable.delete(cursor);
    this.recordsFinished.notifyAll();
    this.leaveFastPath();
    this.wake();
  }

  async onLost(cursors: readonly Cursor[]): Promise<void> {
    this.isReportingLoss = true;
    await this.runHook('onPartitionsLost', cursors);
    this.isReportingLoss = false;
  }

  onError(error: KafkaError): void {
    if (this.skipGuard.isHandled(error, this.feed.assignment.cursors)) return;

    const { onError } = this.options;
    this.feed.changes.notifyAll();

    if (!onError) return this.throwFromLoop(error);

    this.isInOnError = true;
    callSafely(this.cluster.log, 'onError', () => this.skipGuard.trackHandler(error, onError(error)));
    this.isInOnError = false;
  }

  onFatal(error: KafkaError): void {
    if (!this.loop) this.cluster.log.error(error.message);
    this.loop?.interrupt();
    this.wake();
  }

  private wake(): void {
    this.changes.notifyAll();
  }

  /** Whether the running code is the loop's body, and not a deserializer, a hook or `onError`. */
  private get isInLoopBody(): boolean {
    return !this.loop?.isInNext && this.hookState !== 'running' && !this.isInOnError;
  }

  /** The first record in progress that neither a commit nor an open transaction has covered. */
  private firstInProgress(cursor: Cursor): Position | undefined {
    const first = this.inProgress.find(
      (records) => records.cursor === cursor && records.version === cursor.version,
    )?.first;
    if (!first) return undefined;

    const position = this.transactions.atLeastOffered(cursor, cursor.commitState.atLeastFinished(first));
    return position.offset < (cursor.position?.offset ?? 0n) ? position : undefined;
  }

  /**
   * Waits until no record of the matching cursors is in progress. Closing ends the wait, since the loop's body may be
   * what called `close()`.
   */
  private whenFinished(matches: (cursor: Cursor) => boolean): Promise<unknown> {
    return this.recordsFinished.until(
      () => this.feed.isClosing || !this.inProgress.some(({ cursor }) => matches(cursor)),
    );
  }

  /** Runs a hook between two iterations of the loop, so that a commit inside the hook covers no unfinished record. */
  private async runHookExclusively(name: RebalanceHookName, cursors: readonly Cursor[]): Promise<void> {
    if (!this.options[name]) return;

    const isAssigned = ({ stage }: Cursor): boolean => stage !== 'removed';
    this.hookState = 'waiting';
    this.leaveFastPath();
    await this.whenFinished(isAssigned);

    this.hookState = 'running';
    this.nextCalls++;
    await this.runHook(name, cursors.filter(isAssigned));

    this.hookState = undefined;
    this.wake();
  }

  private runHook(name: RebalanceHookName, cursors: readonly Cursor[]): Promise<void> {
    return callRebalanceHook(name, this.options[name]?.bind(this.options), cursors, (error) => {
      if (this.feed.isClosing || this.error) this.cluster.log.error(error.message);
      else this.throwFromLoop(error);
    });
  }
}

import { closedError, ConfigError, KafkaError, messageOf } from '../../support/errors.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import { Condition } from '../../support/async.js';
import { callSafely } from '../../support/log.js';
import type { Cluster } from '../cluster/cluster.js';
import { UNKNOWN_EPOCH } from '../cluster/topology.js';
import type { OffsetToCommit } from '../group/types.js';
import { labelOf, toTopicPartition, type TopicPartition } from '../common/topic-partition.js';
import type { Commit } from './committer.js';
import type { Cursor, Position } from './cursor.js';
import type { Delivery } from './delivery.js';
import { UnreadableRecordError } from './errors.js';
import { Feed } from './feed.js';
import { LoopTransactions } from './loop-transactions.js';
import { checkAssigned } from './offset-transaction.js';
import { toReadSettings, type ConsumerOptions } from './options.js';
import { Skips } from './skips.js';

const DEFAULT_AUTO_COMMIT_INTERVAL_MS = 5000;

type HookName = 'onPartitionsAssigned' | 'onPartitionsRevoked' | 'onPartitionsLost';

/** Records of one partition that the body of the `for await` loop is processing. */
export interface Hold {
  readonly cursor: Cursor;
  version: number;
  first: ConsumerRecord;
  /**
   * How many more records the loop may take from this cursor on its fast path, before the reader picks the next cursor.
   */
  turnLeft: number;
}

interface Loop {
  readonly isTaking: boolean;
  /** Stops waiting for an asynchronous deserializer. */
  interrupt(): void;
}

/**
 * Connects a consumer's feed to its `for await` loops. It picks the next partition to read, tracks the records that the
 * loop's body is processing, runs the rebalance hooks between iterations, and holds the errors that the loop must
 * throw.
 */
export class Reader implements Delivery {
  readonly feed: Feed;
  readonly commitsByItself: boolean;
  readonly holds: Hold[] = [];
  readonly transactions = new LoopTransactions(this);
  readonly skips = new Skips();
  /**
   * Counts the loop's calls of `next()`. A count that stands still reveals a stall, and costs less than reading the
   * clock.
   */
  steps = 0;
  /** The loop that is running. */
  loop: Loop | undefined;

  private readonly readable = new Set<Cursor>();
  private readonly bell = new Condition();
  private readonly released = new Condition();
  private error: KafkaError | undefined;
  private waiters = 0;
  /** No record is delivered while a rebalance hook runs or waits to run. */
  private hook: 'waiting' | 'running' | undefined;
  private isInOnError = false;
  private isReportingLoss = false;
  private sample = { steps: -1, at: 0 };
  private autoCommit: NodeJS.Timeout | undefined;

  constructor(
    private readonly cluster: Cluster,
    private readonly options: ConsumerOptions<unknown, unknown>,
  ) {
    this.commitsByItself = options.groupId !== undefined && options.enableAutoCommit !== false;
    this.feed = new Feed(cluster, toReadSettings('kafka.consumer()', cluster, options), this);
  }

  get isHungry(): boolean {
    return this.waiters > 0 && this.hook === undefined;
  }

  start(): void {
    const { autoCommitIntervalMs = DEFAULT_AUTO_COMMIT_INTERVAL_MS } = this.options;
    this.feed.start();

    if (this.commitsByItself && !this.feed.isClosing) {
      this.autoCommit ??= setInterval(() => this.feed.commitSoon(), autoCommitIntervalMs).unref();
    }
  }

  close(timeoutMs: number | undefined): Promise<void> {
    if (this.commitsByItself && !this.feed.isClosing && this.feed.assignment.hasWaitingSeeks)
      this.cluster.log.warn('A consumer closes before its seek took effect. Await commit() to store a seek.');

    // No loop will throw this error any more, so it is logged.
    if (!this.feed.isClosing && this.error?.code === 'HOOK_FAILED')
      this.cluster.log.error(this.error.message);

    const closing = this.feed.close(timeoutMs);

    clearInterval(this.autoCommit);
    this.endTurns();
    this.loop?.interrupt();
    this.wake();
    this.released.notifyAll();
    return closing;
  }

  enter(loop: Loop): void {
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
  exit(loop: Loop): void {
    if (this.loop !== loop) return;
    this.loop = undefined;
    this.steps++;
    loop.interrupt();

    for (const { cursor } of this.holds) {
      const unfinished = this.firstHeld(cursor);
      if (unfinished && cursor.stage !== 'gone') cursor.rewindTo(unfinished);
    }

    this.finishHolds();
    this.wake();
  }

  /**
   * Returns a cursor that has a record ready. Throws any pending error, and ends the loop if the consumer is closing.
   */
  cursorFor(loop: Loop): Cursor | undefined {
    const { feed } = this;

    if (feed.isClosing) this.exit(loop);
    if (this.loop !== loop) return undefined;
    if (feed.failure) throw feed.failure;

    if (this.hook === undefined) feed.onProgress();
    this.transactions.checkLoop();

    // Errors are thrown only here, where no record is in progress, so that a seek past the error skips nothing else.
    const cursor = this.error || this.hook ? undefined : this.nextCursor(true);
    const { error } = this;
    if (!error) return feed.isClosing ? undefined : cursor;

    this.error = undefined;
    throw error;
  }

  async waitForNews(loop: Loop): Promise<void> {
    // An `onError` callback that has just run may have closed the consumer.
    if (this.loop !== loop || this.feed.isClosing) return;

    // The wait is registered first, because `onRecordsNeeded` may make a record ready synchronously.
    const news = this.bell.wait();

    this.waiters++;
    this.feed.fetchers.onHungry();
    await news;
    this.waiters--;

    // Resets stall detection: time spent waiting for records does not count against `maxPollIntervalMs`.
    this.steps++;
  }

  /** Returns a cursor that has a record ready now, if any. Cursors are served round robin. */
  nextCursor(raisesErrors: boolean): Cursor | undefined {
    for (const cursor of this.readable) {
      const isReady = cursor.isOpen && cursor.decodeAhead();
      if (!raisesErrors && cursor.isAtFault) continue;

      this.readable.delete(cursor);
      if (!isReady && !(cursor.isOpen && cursor.fill())) continue;

      this.readable.add(cursor);
      return cursor;
    }

    return undefined;
  }

  hold(cursor: Cursor, first: ConsumerRecord): Hold {
    const hold = { cursor, first, version: cursor.version, turnLeft: this.feed.settings.maxPollRecords };
    this.holds.push(hold);
    this.transactions.onHandedOut(cursor);
    return hold;
  }

  /**
   * The loop has asked for more, so the records in progress are finished, unless they were part of a failed
   * transaction.
   */
  finishHolds(): void {
    this.endTurns();
    this.holds.length = 0;
    this.transactions.rewind();
    this.released.notifyAll();
  }

  /** Makes the loop ask the reader for its next record, where errors, hooks and closing are noticed. */
  endTurns(): void {
    for (const hold of this.holds) hold.turnLeft = 0;
  }

  throwFromLoop(error: KafkaError): void {
    this.error ??= error;
    this.endTurns();
    this.wake();
  }

  commit(given: readonly OffsetToCommit[] | undefined, signal: AbortSignal | undefined): Promise<void> {
    const { feed, transactions } = this;

    this.checkMayCommit();
    if (given) return feed.offsets.commitGiven(this.toCommits(given), signal);

    // A commit inside `onPartitionsLost` must not wait for the next assignment, because the rebalance waits for that
    // hook.
    if (feed.assignment.hasWaitingSeeks && !this.isReportingLoss) {
      this.start();
      return feed.offsets.commitWaitingSeeks(signal);
    }

    // The records of a failed transaction are committed only if the loop's body itself calls `commit()`, as it does
    // when it has handled them in another way.
    const isVouched = this.holds.length > 0 && this.isBodyAsking && !transactions.isOpen;
    const positionOf = (cursor: Cursor): Position | undefined =>
      transactions.isPending && !isVouched ? cursor.account.checkpoint : this.handedOutUpTo(cursor);

    return feed.offsets.commitUpTo(positionOf, signal);
  }

  checkMayCommit(): void {
    const { assignment, offsets, failure, isClosing } = this.feed;

    offsets.checkGroup();
    if (failure) throw failure;
    if (isClosing && assignment.cursors.size === 0) throw closedError('consumer');

    // Even if the partition has been assigned again, another member may have processed these records in between.
    checkAssigned(this.holds.map(({ cursor }) => cursor));
  }

  toCommits(given: readonly OffsetToCommit[]): Commit[] {
    const { assignment, offsets } = this.feed;

    return given.map((entry) => {
      const { offset, leaderEpoch = UNKNOWN_EPOCH, metadata } = entry;
      const commit = offsets.toCommit(assignment.require(entry, 'commit'), { offset, leaderEpoch });
      return metadata ? { ...commit, metadata } : commit;
    });
  }

  firstUnfinished(cursor: Cursor): Position | undefined {
    return this.transactions.isPending ? cursor.account.checkpoint : this.firstHeld(cursor);
  }

  /**
   * The position that covers all delivered records. It excludes a record that is still being deserialized, and one that
   * the loop's body is still processing while a hook or `onError` commits.
   */
  handedOutUpTo(cursor: Cursor): Position | undefined {
    return (this.isBodyAsking ? undefined : this.firstHeld(cursor)) ?? cursor.positionPastMarkers();
  }

  /**
   * A seek past an unreadable record, or one in a loop that runs inside a transaction, keeps the checkpoint. If the
   * transaction then fails, the records before the seek are still delivered again.
   */
  keepsCheckpoint(cursor: Cursor): boolean {
    const { checkpoint } = cursor.account;
    const from = this.firstHeld(cursor) ?? cursor.position;
    if (this.commitsByItself || !checkpoint || (from && from.offset <= checkpoint.offset)) return false;

    return cursor.obstacle instanceof UnreadableRecordError || this.transactions.enclosesLoop;
  }

  stalledFor(now: number): number {
    if (this.isHungry || this.steps !== this.sample.steps) this.sample = { steps: this.steps, at: now };
    return now - this.sample.at;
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

    return this.runHookAlone('onPartitionsAssigned', cursors);
  }

  async onRevoking(cursors: readonly Cursor[]): Promise<void> {
    await this.whenReleased((cursor) => cursor.stage === 'leaving');
    await this.runHookAlone('onPartitionsRevoked', cursors);
  }

  onGone(cursors: readonly Cursor[]): void {
    for (const cursor of cursors) this.readable.delete(cursor);
    this.released.notifyAll();
    this.endTurns();
    this.wake();
  }

  async afterLoss(cursors: readonly Cursor[]): Promise<void> {
    this.isReportingLoss = true;
    await this.runHook('onPartitionsLost', cursors);
    this.isReportingLoss = false;
  }

  onError(error: KafkaError): void {
    if (this.skips.passes(error, this.feed.assignment.cursors)) return;

    const { onError } = this.options;
    this.feed.changes.notifyAll();

    if (!onError) return this.throwFromLoop(error);

    this.isInOnError = true;
    callSafely(this.cluster.log, 'onError', () => this.skips.whileAnswering(error, onError(error)));
    this.isInOnError = false;
  }

  onFatal(error: KafkaError): void {
    if (!this.loop) this.cluster.log.error(error.message);
    this.loop?.interrupt();
    this.wake();
  }

  private wake(): void {
    this.bell.notifyAll();
  }

  /** Whether the running code is the loop's body, and not a deserializer, a hook or `onError`. */
  private get isBodyAsking(): boolean {
    return !this.loop?.isTaking && this.hook !== 'running' && !this.isInOnError;
  }

  /** The first record in progress that neither a commit nor an open transaction has covered. */
  private firstHeld(cursor: Cursor): Position | undefined {
    const first = this.holds.find((hold) => hold.cursor === cursor && hold.version === cursor.version)?.first;
    if (!first) return undefined;

    const held = this.transactions.atLeastOffered(cursor, cursor.account.atLeastDone(first));
    return held.offset < (cursor.position?.offset ?? 0n) ? held : undefined;
  }

  /**
   * Waits until no record of the matching cursors is in progress. Closing ends the wait, since the loop's body may be
   * what called `close()`.
   */
  private whenReleased(matters: (cursor: Cursor) => boolean): Promise<unknown> {
    return this.released.until(
      () => this.feed.isClosing || !this.holds.some(({ cursor }) => matters(cursor)),
    );
  }

  /** Runs a hook between two iterations of the loop, so that a commit inside the hook covers no unfinished record. */
  private async runHookAlone(name: HookName, cursors: readonly Cursor[]): Promise<void> {
    if (!this.options[name]) return;

    const isOurs = ({ stage }: Cursor): boolean => stage !== 'gone';
    this.hook = 'waiting';
    this.endTurns();
    await this.whenReleased(isOurs);

    this.hook = 'running';
    this.steps++;
    await this.runHook(name, cursors.filter(isOurs));

    this.hook = undefined;
    this.wake();
  }

  private async runHook(name: HookName, cursors: readonly Cursor[]): Promise<void> {
    try {
      if (cursors.length > 0) await this.options[name]?.(cursors.map(toTopicPartition));
    } catch (cause) {
      const error = new KafkaError('HOOK_FAILED', `${name} threw: ${messageOf(cause)}`, { cause });

      if (this.feed.isClosing || this.error) this.cluster.log.error(error.message);
      else this.throwFromLoop(error);
    }
  }
}

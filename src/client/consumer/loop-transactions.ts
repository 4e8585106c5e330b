/** Ties the records that a consumer's loops deliver to the transactions that commit their offsets. */
import { ConfigError, KafkaError, TimeoutError } from '../../support/errors.js';
import { Condition } from '../../support/async.js';
import type { GroupOffsets, OffsetOffer, OffsetToCommit, TransactionOutcome } from '../group/types.js';
import type { Commit } from './committer.js';
import type { Cursor, Position } from './cursor.js';
import { checkAssigned, OffsetTransaction } from './offset-transaction.js';
import type { ConsumerReader } from './consumer-reader.js';

/** Tracks a consumer's open transactions, and rewinds its cursors after one has failed. */
export class LoopTransactions {
  /** Whether a transaction has failed, and the cursors have not been rewound yet. */
  hasFailed = false;

  private readonly open = new Set<LoopTransaction>();
  private readonly transactionEnded = new Condition();

  constructor(private readonly reader: ConsumerReader) {}

  get isOpen(): boolean {
    return this.open.size > 0;
  }

  /** Whether the records after each checkpoint may have to be delivered again, and so do not count as finished. */
  get isPending(): boolean {
    return this.hasFailed || this.isOpen;
  }

  /** Whether an open transaction began before any loop, so that a loop which runs now is inside its callback. */
  get enclosesLoop(): boolean {
    return [...this.open].some((transaction) => transaction.enclosesLoops);
  }

  /**
   * Registers a transaction. `isBound` is true for the option `consumer`, and false for a first call of `sendOffsets`.
   */
  join(isBound: boolean): OffsetOffer {
    const transaction = new LoopTransaction(this.reader, isBound, (hasFailed, mayBeRetried) => {
      this.open.delete(transaction);
      this.hasFailed ||= hasFailed;
      if (!mayBeRetried) this.rewind();

      // The other transactions' offsets cover the failed one's records too, so they must fail as well.
      if (hasFailed) for (const other of this.open) other.isRewound ||= other.coversEarlierRecords;
      this.transactionEnded.notifyAll();
    });

    this.open.add(transaction);
    return transaction;
  }

  /** Waits for the transactions that began earlier on other producers, since any of them may still fail. */
  async whenFirst(transaction: LoopTransaction): Promise<void> {
    const isFirst = (): boolean => {
      for (const other of this.open) if (other.coversEarlierRecords) return other === transaction;
      return true;
    };

    if (!(await this.transactionEnded.until(isFirst, this.reader.feed.settings.defaultApiTimeoutMs)))
      throw new TimeoutError(
        'An earlier transaction with this consumer has not ended. They cannot be nested.',
      );
  }

  onDelivered(cursor: Cursor): void {
    for (const transaction of this.open) transaction.onDelivered(cursor);
  }

  /** Throws if the loop runs inside a transaction that has lost a partition. */
  checkLoop(): void {
    for (const transaction of this.open) transaction.checkLoop();
  }

  /** Raises a position to the highest offset that was sent to an open transaction. */
  atLeastOffered(cursor: Cursor, position: Position): Position {
    let highest = position;

    for (const transaction of this.open) {
      const offered = transaction.offeredFor(cursor);
      if (offered && offered.offset > highest.offset) highest = offered;
    }

    return highest;
  }

  /** Rewinds the cursors after a failed transaction, so that its records are delivered again. */
  rewind(): void {
    if (!this.hasFailed) return;
    this.hasFailed = false;

    const moved = this.reader.feed.assignment.all().filter((cursor) => cursor.rewindToCheckpoint());
    if (moved.length > 0) for (const transaction of this.open) transaction.onRewound();
  }
}

/**
 * Chooses the offsets of one consumer for one transaction.
 *
 * With the option `consumer`, the transaction covers the records that were delivered before `transaction()` was called,
 * and those of any loop that runs inside its callback. A loop that was running already may be feeding other work, so
 * its later records are covered only by `sendOffsets`.
 */
class LoopTransaction implements OffsetOffer {
  /**
   * Whether it has the option `consumer`, and began while no loop was running. It then covers any loop in its callback.
   */
  readonly enclosesLoops: boolean;
  /** Whether it has the option `consumer`, and began while a loop was running. */
  readonly coversEarlierRecords: boolean;
  /** Whether an earlier transaction has failed, so that this one's records will be delivered again. */
  isRewound = false;

  private readonly offsets: OffsetTransaction;
  /** The loop's count of `next()` calls when the transaction began. If it is unchanged, the loop has not moved on. */
  private readonly nextCallsAtJoin: number;
  /** The positions when `transaction()` was called, if it has the option `consumer`. */
  private readonly initialPositions: PositionSnapshot | undefined;
  /** The partitions that delivered records to this transaction, and whose offsets have not been sent to it. */
  private readonly unoffered = new Set<Cursor>();
  /** The partitions for which the application passed explicit offsets. */
  private readonly withExplicitOffsets = new Set<Cursor>();

  constructor(
    private readonly reader: ConsumerReader,
    isBound: boolean,
    private readonly onEnd: (hasFailed: boolean, mayBeRetried: boolean) => void,
  ) {
    this.offsets = new OffsetTransaction(reader.feed.offsets);
    this.enclosesLoops = isBound && !reader.loop;
    this.coversEarlierRecords = isBound && !this.enclosesLoops;
    this.nextCallsAtJoin = reader.nextCalls;
    this.initialPositions = isBound ? this.snapshot() : undefined;

    for (const { cursor } of reader.inProgress) this.unoffered.add(cursor);
  }

  async takeFirst(): Promise<GroupOffsets> {
    const { commits, seeking } = this.initialPositions!;
    if (this.coversEarlierRecords) await this.reader.transactions.whenFirst(this);

    this.checkUsable();
    if (!this.enclosesLoops) return this.offer({ commits, seeking });

    // The other partitions are left to `takeLast`, for two reasons. A loop inside the callback may still rewind for a
    // failed transaction. And a partition that is assigned again in a rebalance cannot fetch its committed offset while
    // this transaction has one pending there.
    const hasRecords = ({ cursor, offset }: Commit): boolean =>
      offset !== cursor.commitState.checkpoint?.offset;
    return this.offer({
      commits: this.reader.transactions.hasFailed ? [] : commits.filter(hasRecords),
      seeking: [],
    });
  }

  async take(given: readonly OffsetToCommit[] | undefined): Promise<GroupOffsets> {
    this.checkUsable();

    if (!given) {
      if (this.hasEarlySeeks) await this.startReading();
      return this.offer(this.snapshot());
    }

    const commits = this.reader.feed.offsets.toExplicitCommits(given);
    for (const { cursor } of commits) {
      this.withExplicitOffsets.add(cursor);
      this.unoffered.delete(cursor);
    }

    return this.offsets.offer(commits);
  }

  async takeLast(): Promise<GroupOffsets | undefined> {
    this.checkNotRewound();
    if (!this.enclosesLoops) return undefined;

    if (this.hasEarlySeeks) await this.startReading();

    checkAssigned(this.unoffered);
    const { commits, seeking } = this.snapshot();

    return this.offer({
      commits: commits.filter(({ cursor }) => !this.withExplicitOffsets.has(cursor)),
      seeking: seeking.filter((cursor) => !this.withExplicitOffsets.has(cursor)),
    });
  }

  end(outcome: TransactionOutcome): void {
    const { reader } = this;
    const offered = [...this.offsets.offered.values()];
    this.offsets.settle(outcome);

    if (outcome === 'committed') for (const { cursor } of offered) skipCommitted(cursor);
    reader.leaveFastPath();

    // If the loop has not moved on, the caller still has the same records, and may retry the transaction or commit
    // them.
    const mayBeRetried = reader.nextCalls === this.nextCallsAtJoin && !reader.loop?.isInNext;
    this.onEnd(outcome !== 'committed' && !this.isRewound, mayBeRetried);
  }

  offeredFor(cursor: Cursor): Position | undefined {
    const commit = this.offsets.offered.get(cursor);
    return commit?.seekCount === cursor.commitState.seekCount ? commit : undefined;
  }

  onDelivered(cursor: Cursor): void {
    if (this.enclosesLoops) this.unoffered.add(cursor);
  }

  onRewound(): void {
    const hasRecords = this.unoffered.size > 0 || this.offsets.offered.size > 0;
    this.isRewound ||= hasRecords || !this.enclosesLoops;
  }

  /**
   * Throws if a partition was lost. Its records would otherwise be processed twice, and if it were assigned again, its
   * OffsetFetch would wait for this very transaction.
   */
  checkLoop(): void {
    if (this.enclosesLoops) checkAssigned([...this.unoffered, ...this.offsets.offered.keys()]);
  }

  private get hasEarlySeeks(): boolean {
    const { assignment } = this.reader.feed;
    return !assignment.hasAssignment && assignment.hasEarlySeeks;
  }

  private startReading(): Promise<void> {
    this.reader.start();
    return this.reader.feed.ready();
  }

  private checkUsable(): void {
    const { reader } = this;

    if (reader.autoCommits) {
      const error = new ConfigError(
        'A consumer whose offsets go into transactions needs enableAutoCommit: false.',
      );

      // The error also ends the loop. A body that caught it would otherwise get the same records for ever.
      if (reader.loop) reader.throwFromLoop(error);
      throw error;
    }

    reader.checkMayCommit();
    checkAssigned(this.unoffered);
    this.checkNotRewound();
  }

  private checkNotRewound(): void {
    if (!this.isRewound) return;

    throw new KafkaError(
      'OFFSETS_REWOUND',
      "An earlier transaction failed, so the consumer has gone back, and this one's records will come again too. " +
        'Let each transaction end before the loop asks for more.',
      { retriable: true },
    );
  }

  private snapshot(): PositionSnapshot {
    const { reader } = this;
    const { assignment, offsets } = reader.feed;
    const cursors = assignment.all();

    // Makes the loop ask the reader for its next record. `onDelivered` is not called for records that it takes straight
    // from a cursor.
    reader.leaveFastPath();

    const commits = cursors.flatMap((cursor) => {
      const position = reader.deliveredUpTo(cursor);
      return position ? [offsets.toCommit(cursor, cursor.commitState.atLeastFinished(position))] : [];
    });

    return { commits, seeking: cursors.filter(({ commitState }) => commitState.isSeeking) };
  }

  private async offer({ commits, seeking }: PositionSnapshot): Promise<GroupOffsets> {
    const { offsets, settings } = this.reader.feed;
    const isAssigned = (cursor: Cursor): boolean => cursor.stage !== 'removed';

    if (seeking.length > 0)
      await offsets.waitForSeeks(seeking.filter(isAssigned), settings.defaultApiTimeoutMs);

    const seekCommits = seeking.flatMap((cursor) => {
      const target = cursor.commitState.uncommittedSeek;
      return typeof target === 'object' ? [offsets.toCommit(cursor, target)] : [];
    });

    const current = [...commits, ...seekCommits].filter(({ cursor }) => isAssigned(cursor));
    for (const { cursor } of current) this.unoffered.delete(cursor);

    return this.offsets.offer(current.filter((commit) => this.movesOffset(commit)));
  }

  /** Whether the commit changes anything. Without a seek, an offset only moves forward. */
  private movesOffset({ cursor, offset, seekCount }: Commit): boolean {
    const { commitState } = cursor;
    const earlier = this.offsets.offered.get(cursor);

    if (earlier) return earlier.seekCount !== seekCount || earlier.offset < offset;
    if (seekCount === commitState.seekCount && commitState.finished && offset < commitState.finished.offset)
      return false;
    return offset !== commitState.committed;
  }
}

/** The position of each partition at one moment. */
interface PositionSnapshot {
  readonly commits: readonly Commit[];
  /** The cursors that had no position, because a seek was being resolved. */
  readonly seeking: readonly Cursor[];
}

/** Skips the records that a transaction has committed although they were never delivered. */
function skipCommitted(cursor: Cursor): void {
  const { position, commitState } = cursor;
  if (position && commitState.finished && position.offset < commitState.finished.offset)
    cursor.resolveTo(commitState.finished);
}

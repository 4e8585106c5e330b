/** Ties the records that a consumer's loops hand out to the transactions that commit their offsets. */
import { ConfigError, KafkaError, TimeoutError } from '../../support/errors.js';
import { Condition } from '../../support/async.js';
import type { GroupOffsets, OffsetOffer, OffsetToCommit, TransactionOutcome } from '../group/types.js';
import type { Commit } from './committer.js';
import type { Cursor, Position } from './cursor.js';
import { checkAssigned, OffsetTransaction } from './offset-transaction.js';
import type { Reader } from './reader.js';

/** A consumer's open transactions, and what a failed one leaves to be done. */
export class LoopTransactions {
  /** Whether a transaction has failed, and the cursors have yet to go back for it. */
  hasFailed = false;

  private readonly open = new Set<LoopTransaction>();
  private readonly ends = new Condition();

  constructor(private readonly reader: Reader) {}

  get isOpen(): boolean {
    return this.open.size > 0;
  }

  /** Whether no record after a checkpoint counts as done, since it may have to come again. */
  get isPending(): boolean {
    return this.hasFailed || this.isOpen;
  }

  get enclosesLoop(): boolean {
    return [...this.open].some((transaction) => transaction.enclosesLoops);
  }

  /** `isBound` is for the option `consumer`, as against a first call of `sendOffsets`. */
  join(isBound: boolean): OffsetOffer {
    const transaction = new LoopTransaction(this.reader, isBound, (hasFailed, mayBeRetried) => {
      this.open.delete(transaction);
      this.hasFailed ||= hasFailed;
      if (!mayBeRetried) this.rewind();

      // Their offsets cover its records too.
      if (hasFailed) for (const other of this.open) other.isOvertaken ||= other.coversEarlierRecords;
      this.ends.notifyAll();
    });

    this.open.add(transaction);
    return transaction;
  }

  /** Waits for the transactions that began earlier on other producers, since any of them may yet fail. */
  async whenFirst(transaction: LoopTransaction): Promise<void> {
    const isFirst = (): boolean => {
      for (const other of this.open) if (other.coversEarlierRecords) return other === transaction;
      return true;
    };

    if (!(await this.ends.until(isFirst, this.reader.feed.settings.defaultApiTimeoutMs)))
      throw new TimeoutError(
        'An earlier transaction with this consumer has not ended. They cannot be nested.',
      );
  }

  onHandedOut(cursor: Cursor): void {
    for (const transaction of this.open) transaction.onHandedOut(cursor);
  }

  /** Throws if the loop runs inside a transaction that has lost a partition. */
  checkLoop(): void {
    for (const transaction of this.open) transaction.checkLoop();
  }

  /** Raises a position to what the open transactions have been offered. */
  atLeastOffered(cursor: Cursor, position: Position): Position {
    let highest = position;

    for (const transaction of this.open) {
      const offered = transaction.offeredFor(cursor);
      if (offered && offered.offset > highest.offset) highest = offered;
    }

    return highest;
  }

  /** Has the records of failed transactions come again. */
  rewind(): void {
    if (!this.hasFailed) return;
    this.hasFailed = false;

    const moved = this.reader.feed.assignment.all().filter((cursor) => cursor.rewindToCheckpoint());
    if (moved.length > 0) for (const transaction of this.open) transaction.onRewound();
  }
}

/**
 * One transaction's share of a consumer. With the option `consumer`, it covers what was handed out before the call,
 * and the records of any loop that runs inside it. A loop that was running at the call may be feeding other work, so
 * its later records are covered only by `sendOffsets`.
 */
class LoopTransaction implements OffsetOffer {
  readonly enclosesLoops: boolean;
  /** Whether it has the option `consumer`, and was called while a loop was running. */
  readonly coversEarlierRecords: boolean;
  /** Whether an earlier transaction has failed, so that this one's records come again. */
  isOvertaken = false;

  private readonly offsets: OffsetTransaction;
  private readonly stepsAtJoin: number;
  private readonly atCall: Snapshot | undefined;
  /** The partitions whose records it has had, and whose offsets it has yet to be offered. */
  private readonly unoffered = new Set<Cursor>();
  /** The partitions whose offsets the user chose. */
  private readonly chosen = new Set<Cursor>();

  constructor(
    private readonly reader: Reader,
    isBound: boolean,
    private readonly onEnd: (hasFailed: boolean, mayBeRetried: boolean) => void,
  ) {
    this.offsets = new OffsetTransaction(reader.feed.offsets);
    this.enclosesLoops = isBound && !reader.loop;
    this.coversEarlierRecords = isBound && !this.enclosesLoops;
    this.stepsAtJoin = reader.steps;
    this.atCall = isBound ? this.snapshot() : undefined;

    for (const { cursor } of reader.holds) this.unoffered.add(cursor);
  }

  async takeFirst(): Promise<GroupOffsets> {
    const { commits, seeking } = this.atCall!;
    if (this.coversEarlierRecords) await this.reader.transactions.whenFirst(this);

    this.checkUsable();
    if (!this.enclosesLoops) return this.offer({ commits, seeking });

    // The rest waits for `takeLast`: a loop inside may yet go back for a failed transaction, and it could not start
    // on a partition that comes back in a rebalance while this transaction has an offset pending there.
    const hasRecords = ({ cursor, offset }: Commit): boolean => offset !== cursor.account.checkpoint?.offset;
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

    const commits = this.reader.toCommits(given);
    for (const { cursor } of commits) {
      this.chosen.add(cursor);
      this.unoffered.delete(cursor);
    }

    return this.offsets.offer(commits);
  }

  async takeLast(): Promise<GroupOffsets | undefined> {
    this.checkOvertaken();
    if (!this.enclosesLoops) return undefined;

    if (this.hasEarlySeeks) await this.startReading();

    checkAssigned(this.unoffered);
    const { commits, seeking } = this.snapshot();

    return this.offer({
      commits: commits.filter(({ cursor }) => !this.chosen.has(cursor)),
      seeking: seeking.filter((cursor) => !this.chosen.has(cursor)),
    });
  }

  end(outcome: TransactionOutcome): void {
    const { reader } = this;
    const offered = [...this.offsets.offered.values()];
    this.offsets.settle(outcome);

    if (outcome === 'committed') for (const { cursor } of offered) skipDone(cursor);
    reader.endTurns();

    // A caller that still has the same records may run the transaction again, or commit them after all.
    const mayBeRetried = reader.steps === this.stepsAtJoin && !reader.loop?.isTaking;
    this.onEnd(outcome !== 'committed' && !this.isOvertaken, mayBeRetried);
  }

  offeredFor(cursor: Cursor): Position | undefined {
    const commit = this.offsets.offered.get(cursor);
    return commit?.seeks === cursor.account.seeks ? commit : undefined;
  }

  onHandedOut(cursor: Cursor): void {
    if (this.enclosesLoops) this.unoffered.add(cursor);
  }

  onRewound(): void {
    const hasRecords = this.unoffered.size > 0 || this.offsets.offered.size > 0;
    this.isOvertaken ||= hasRecords || !this.enclosesLoops;
  }

  /** Its records would be copied twice, and a partition that came back would wait for this very transaction. */
  checkLoop(): void {
    if (this.enclosesLoops) checkAssigned([...this.unoffered, ...this.offsets.offered.keys()]);
  }

  private get hasEarlySeeks(): boolean {
    const { assignment } = this.reader.feed;
    return !assignment.hasBegun && assignment.hasEarlySeeks;
  }

  private startReading(): Promise<void> {
    this.reader.start();
    return this.reader.feed.ready();
  }

  private checkUsable(): void {
    const { reader } = this;

    if (reader.commitsByItself) {
      const error = new ConfigError(
        'A consumer whose offsets go into transactions needs enableAutoCommit: false.',
      );

      // A body that catches this would be handed the same records for ever.
      if (reader.loop) reader.throwFromLoop(error);
      throw error;
    }

    reader.checkMayCommit();
    checkAssigned(this.unoffered);
    this.checkOvertaken();
  }

  private checkOvertaken(): void {
    if (!this.isOvertaken) return;

    throw new KafkaError(
      'OFFSETS_REWOUND',
      "An earlier transaction failed, so the consumer has gone back, and this one's records will come again too. " +
        'Let each transaction end before the loop asks for more.',
      { retriable: true },
    );
  }

  private snapshot(): Snapshot {
    const { reader } = this;
    const { assignment, offsets } = reader.feed;
    const cursors = assignment.all();

    // Later records get a hold of their own, by which they are noticed.
    reader.endTurns();

    const commits = cursors.flatMap((cursor) => {
      const position = reader.handedOutUpTo(cursor);
      return position ? [offsets.toCommit(cursor, cursor.account.atLeastDone(position))] : [];
    });

    return { commits, seeking: cursors.filter(({ account }) => account.isSeeking) };
  }

  private async offer({ commits, seeking }: Snapshot): Promise<GroupOffsets> {
    const { offsets, settings } = this.reader.feed;
    const isOurs = (cursor: Cursor): boolean => cursor.stage !== 'gone';

    if (seeking.length > 0) await offsets.whenSought(seeking.filter(isOurs), settings.defaultApiTimeoutMs);

    const sought = seeking.flatMap((cursor) => {
      const target = cursor.account.uncommittedSeek;
      return typeof target === 'object' ? [offsets.toCommit(cursor, target)] : [];
    });

    const current = [...commits, ...sought].filter(({ cursor }) => isOurs(cursor));
    for (const { cursor } of current) this.unoffered.delete(cursor);

    return this.offsets.offer(current.filter((commit) => this.movesOffset(commit)));
  }

  /** Without a seek, an offset only moves forward. */
  private movesOffset({ cursor, offset, seeks }: Commit): boolean {
    const { account } = cursor;
    const earlier = this.offsets.offered.get(cursor);

    if (earlier) return earlier.seeks !== seeks || earlier.offset < offset;
    if (seeks === account.seeks && account.done && offset < account.done.offset) return false;
    return offset !== account.committed;
  }
}

/** Where each partition stood at one moment. */
interface Snapshot {
  readonly commits: readonly Commit[];
  /** Those whose position was being looked up for a seek. */
  readonly seeking: readonly Cursor[];
}

/** Passes over the records that a transaction has committed without their being handed out. */
function skipDone(cursor: Cursor): void {
  const { position, account } = cursor;
  if (position && account.done && position.offset < account.done.offset) cursor.resolveTo(account.done);
}

import {
  closedError,
  ConfigError,
  isRetriable,
  messageOf,
  TimeoutError,
  type KafkaError,
} from '../../support/errors.js';
import { abortable, DeadlineTimer } from '../../support/async.js';
import type { CommittedOffset } from '../group/types.js';
import type { TopicPartition } from '../common/topic-partition.js';
import type { Commit, Committer } from './committer.js';
import type { Cursor, Position } from './cursor.js';
import type { Delivery } from './delivery.js';
import { notAssigned } from './errors.js';
import type { Feed } from './feed.js';
import { checkAssigned, OffsetTransaction } from './offset-transaction.js';

export type { TransactionOutcome } from '../group/types.js';
export type { OffsetTransaction };

/** The group is waiting for a handover, so a seek whose leader is out of reach must not hold it up for long. */
const HANDOVER_SEEK_TIMEOUT_MS = 3000;

/** A third of the shortest `offsets.retention.minutes` that a broker can have. */
const RENEWAL_INTERVAL_MS = 20_000;

/**
 * One member's account of what is done, offered to a transaction and committed. Every commit is chosen here, from
 * each cursor's `PartitionAccount`, which every seek goes through.
 */
export class OffsetAccount {
  private readonly retry = new DeadlineTimer(() => this.commitSoon());
  private renewal: NodeJS.Timeout | undefined;
  private isCommitQueued = false;

  constructor(
    private readonly feed: Feed,
    private readonly delivery: Delivery,
    /** Undefined without a group. */
    private readonly groupCommitter: Committer | undefined,
  ) {}

  get committer(): Committer {
    this.checkGroup();
    return this.groupCommitter!;
  }

  checkGroup(): void {
    if (!this.groupCommitter)
      throw new ConfigError('Offsets are committed for a group, and this consumer has no groupId.');
  }

  start(): void {
    // A broker keeps the offsets of a group's members, but lets those of other readers expire.
    if (this.groupCommitter && this.feed.subscription.selections)
      this.renewal = setInterval(() => this.renew(), RENEWAL_INTERVAL_MS).unref();
  }

  stop(): void {
    clearInterval(this.renewal);
    this.retry.cancel();
  }

  /** The position below which every record is done. Undefined while it is being looked up. */
  finished(cursor: Cursor): Position | undefined {
    const position = this.delivery.firstUnfinished(cursor) ?? cursor.position;
    return position && cursor.account.atLeastDone(position);
  }

  /** Why finished records are not committed. */
  problems(): KafkaError[] {
    return this.feed.assignment.all().flatMap((cursor) => {
      const { commitFailure } = cursor.account;
      return commitFailure && needsCommit(cursor, this.finished(cursor)) ? [commitFailure] : [];
    });
  }

  /** Every commit, plain or transactional, gets its metadata here, unless the user gives some. */
  toCommit(cursor: Cursor, { offset, leaderEpoch }: Position): Commit {
    const { topic, topicId, partition, account } = cursor;
    const metadata = this.feed.newPartitions.metadataFor(topic);

    return { cursor, topic, topicId, partition, offset, leaderEpoch, metadata, seeks: account.seeks };
  }

  /** Commits offsets as the user gave them, even ones that go back. */
  commitGiven(commits: readonly Commit[], signal: AbortSignal | undefined): Promise<void> {
    const { committer } = this;

    for (const commit of commits) commit.cursor.account.markDone(commit);
    return committer.commit(() => commits, signal);
  }

  /** Commits up to the position that `positionOf` gives now, or for a cursor that is seeking, where the seek leads. */
  async commitUpTo(
    positionOf: (cursor: Cursor) => Position | undefined,
    signal: AbortSignal | undefined,
  ): Promise<void> {
    const { committer } = this;
    const cursors = this.feed.assignment.all();
    const commits: Commit[] = [];

    for (const cursor of cursors) {
      const { account } = cursor;
      const position = positionOf(cursor);

      if (position && !account.isLocked) commits.push(this.markDone(cursor, position));
      else if (account.uncommittedSeek) account.isCommitDue = true;
      if (!position && account.isSeeking) account.checkpoint = undefined;
    }

    await Promise.all([
      committer.commit(() => commits.filter((commit) => needsCommit(commit.cursor, commit)), signal),
      this.commitSeeks(cursors, this.feed.settings.defaultApiTimeoutMs, signal),
    ]);
  }

  /** Commits what is finished, or without automatic commits only what is due. It waits for seeks to be looked up. */
  async commitFinished(
    cursors: readonly Cursor[] = this.feed.assignment.all(),
    seekTimeoutMs = this.feed.settings.defaultApiTimeoutMs,
  ): Promise<void> {
    if (!this.groupCommitter) return;
    const due = cursors.filter(({ account }) => this.delivery.commitsByItself || account.isCommitDue);
    if (due.length === 0) return;

    // A failure of one must not end a handover while the other is in flight.
    const outcomes = await Promise.allSettled([
      this.groupCommitter.commit(() => this.select(due)),
      this.commitSeeks(due, seekTimeoutMs),
    ]);

    for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
  }

  /** The last commit before these partitions are handed over. */
  async commitLast(cursors: readonly Cursor[]): Promise<void> {
    const seeks = cursors.map(({ account }) => account.seeks);
    await this.commitFinished(cursors, HANDOVER_SEEK_TIMEOUT_MS);

    const soughtMeanwhile = cursors.filter(({ account }, at) => account.seeks !== seeks[at]);
    await this.commitFinished(soughtMeanwhile, HANDOVER_SEEK_TIMEOUT_MS);
  }

  /** Waits for the assignment that seeks are waiting for, and commits where they lead. */
  async commitWaitingSeeks(signal: AbortSignal | undefined): Promise<void> {
    const { feed } = this;
    const { assignment, settings } = feed;
    const isEarly = !assignment.hasBegun;

    // A member that joins others may get an empty assignment first, while they give partitions up.
    const isWaiting = (): boolean => assignment.hasWaitingSeeks || (isEarly && assignment.hasEarlySeeks);
    const isOver = (): boolean => !isWaiting() || feed.isClosing || feed.failure !== undefined;

    if (!(await abortable(feed.changes.until(isOver, settings.defaultApiTimeoutMs), signal)))
      throw new TimeoutError(
        'Could not commit a seek, since its partitions were not assigned in time.',
        feed.problems()[0],
      );
    if (isWaiting()) throw feed.failure ?? closedError('consumer');

    const missed = assignment.missedSeeks.find(({ partition }) => isEarly && partition !== undefined);
    const sought = assignment.all().filter(({ account }) => account.uncommittedSeek);

    for (const { account } of sought) account.isCommitDue = true;
    await abortable(this.commitFinished(sought), signal);

    if (missed) throw notAssigned('commit the seek in', missed as TopicPartition);
  }

  /** As `commitFinished`, in the background. Calls that come while one is waiting its turn share it. */
  commitSoon(): void {
    const { feed } = this;
    if (this.isCommitQueued || !this.groupCommitter || feed.isClosing) return;
    this.isCommitQueued = true;

    const select = (): Commit[] => {
      this.isCommitQueued = false;

      // The assignment hook may yet seek.
      return this.select(feed.assignment.all().filter(({ stage }) => stage !== 'arriving'));
    };

    const onFailure = (error: unknown): void => {
      if (feed.isClosing || feed.failure) return;
      feed.cluster.log.warn(messageOf(error), `commit ${feed.settings.groupId}`);

      // On a quiet topic, no later record would bring another commit about. But a reader that commits by hand may
      // only be looking at the offsets of a group that it has no right to change.
      if (this.delivery.commitsByItself || !feed.subscription.selections || isRetriable(error))
        this.retry.setNoLaterThan(performance.now() + feed.settings.retryBackoffMaxMs);
    };

    // A seek may have overtaken a commit that was due.
    this.groupCommitter.commit(select).then(() => this.commitIfDue(feed.assignment.all()), onFailure);
  }

  commitIfDue(cursors: readonly Cursor[]): void {
    const isDue = ({ account, goal, stage }: Cursor): boolean =>
      account.isCommitDue && !account.isLocked && !goal && !!account.checkpoint && stage === 'active';

    if (cursors.some(isDue)) this.commitSoon();
  }

  /**
   * For records that are handed out already. It commits what is finished before them, and locks their partitions.
   * If it rejects, the transaction has ended.
   */
  async beginTransaction(cursors: readonly Cursor[]): Promise<OffsetTransaction> {
    const transaction = new OffsetTransaction(this);
    const commits = this.select(cursors);
    transaction.lock(cursors);

    try {
      await this.committer.commit(() => commits.filter((commit) => needsCommit(commit.cursor, commit)));

      // Such a commit may arrive after the transaction's, and have its records copied twice.
      if (cursors.some(({ account }) => account.unansweredCommits > 0))
        void this.feed.rejoinAsNewMember('a commit went unanswered');

      checkAssigned(cursors);
      return transaction;
    } catch (error) {
      transaction.end('aborted');
      throw error;
    }
  }

  /** Resolves once the seeks of these cursors have been looked up, and rejects if one cannot be. */
  async whenSought(cursors: readonly Cursor[], timeoutMs: number, signal?: AbortSignal): Promise<void> {
    const pending = (): Cursor[] => cursors.filter(({ account }) => account.isSeeking);
    const hasFailed = ({ stage, obstacle }: Cursor): boolean =>
      stage === 'gone' || obstacle?.retriable === false;

    await abortable(
      this.feed.changes.until(() => pending().every(hasFailed), timeoutMs),
      signal,
    );

    const [cursor] = pending();
    if (!cursor) return;

    checkAssigned([cursor]);
    if (hasFailed(cursor)) throw cursor.obstacle;
    throw new TimeoutError(`Could not look up where the seek in ${cursor.label} leads.`, cursor.obstacle);
  }

  /** A member's seek may have chosen the start in place of `'latest'`, which must not then apply after a restart. */
  async onAssigned(cursors: readonly Cursor[]): Promise<void> {
    const { cluster, settings, subscription } = this.feed;
    const sought = cursors.filter(
      ({ account }) => account.uncommittedSeek && account.committed === undefined,
    );
    if (sought.length === 0 || settings.autoOffsetReset !== 'latest' || subscription.selections) return;

    try {
      const due = this.delivery.commitsByItself ? sought : await this.committer.withoutOffset(sought);
      for (const { account } of due) account.isCommitDue = true;
    } catch (error) {
      cluster.log.warn(`The group may have no offset until the first commit. ${messageOf(error)}`);
    }
  }

  /** The group has told what it has stored. */
  onFetched({ topic, account }: Cursor, committed: CommittedOffset | undefined): void {
    const lacksMetadata = committed?.metadata === '' && this.feed.newPartitions.metadataFor(topic) !== '';

    // On a quiet topic, no other commit would leave later members the means to tell a new partition.
    const mustRecommit = lacksMetadata && this.delivery.commitsByItself;

    account.committed = mustRecommit ? undefined : committed?.offset;
    account.isCommitDue ||= mustRecommit;
  }

  /** `isReset` tells that `autoOffsetReset` chose the position. */
  onLocated(cursor: Cursor, isReset: boolean): void {
    // Until "latest" is committed, a restart or a rebalance would move it on, past records that came meanwhile.
    if (isReset && this.groupCommitter && this.feed.settings.autoOffsetReset === 'latest')
      cursor.account.isCommitDue = true;

    this.commitIfDue([cursor]);
  }

  /** Makes the commits that a transaction has held back. */
  onUnlocked(cursors: readonly Cursor[]): void {
    const isWaiting = ({ account }: Cursor): boolean =>
      account.isCommitDue || (this.delivery.commitsByItself && account.uncommittedSeek !== undefined);

    if (cursors.some(isWaiting)) this.commitSoon();
  }

  private async commitSeeks(
    cursors: readonly Cursor[],
    timeoutMs: number,
    signal?: AbortSignal,
  ): Promise<void> {
    const seeking = cursors.filter(({ account }) => account.isSeeking);
    if (seeking.length === 0) return;

    // The seeks that were looked up are stored even if another was not.
    await this.whenSought(seeking, timeoutMs, signal).finally(() =>
      this.committer.commit(() => this.select(seeking), signal),
    );
  }

  private select(cursors: readonly Cursor[]): Commit[] {
    return cursors.flatMap((cursor) => {
      const { account } = cursor;
      if (account.isLocked || cursor.stage === 'gone') return [];

      const due = account.isCommitDue ? account.checkpoint : undefined;
      const position = this.delivery.commitsByItself ? this.finished(cursor) : due;
      const commit = position && this.markDone(cursor, position);

      if (commit && needsCommit(cursor, commit)) return [commit];
      if (commit) account.onCommitted(commit.offset, commit.seeks);
      return [];
    });
  }

  private markDone(cursor: Cursor, position: Position): Commit {
    const commit = this.toCommit(cursor, cursor.account.atLeastDone(position));
    cursor.account.markDone(commit);
    return commit;
  }

  private renew(): void {
    const { assignment, cluster, isClosing } = this.feed;
    if (isClosing) return;

    this.committer.renew(assignment.all()).catch((error: unknown) => cluster.log.debug(messageOf(error)));
  }
}

function needsCommit({ account, stage }: Cursor, position: Position | undefined): boolean {
  const mayBeUndone = stage === 'leaving' && account.unansweredCommits > 0;
  return position !== undefined && (position.offset !== account.committed || mayBeUndone);
}

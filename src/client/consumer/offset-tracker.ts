import {
  closedError,
  ConfigError,
  isRetriable,
  messageOf,
  TimeoutError,
  type KafkaError,
} from '../../support/errors.js';
import { abortable, DeadlineTimer } from '../../support/async.js';
import { UNKNOWN_EPOCH } from '../cluster/topology.js';
import type { CommittedOffset, OffsetToCommit } from '../group/types.js';
import type { TopicPartition } from '../common/topic-partition.js';
import { splitMetadata, type MetadataLimit } from './commit-metadata.js';
import type { Commit, Committer } from './committer.js';
import type { Cursor, Position } from './cursor.js';
import type { FeedOwner } from './feed-owner.js';
import { notAssigned } from './errors.js';
import type { ConsumerFeed } from './consumer-feed.js';
import { checkAssigned, OffsetTransaction } from './offset-transaction.js';

export type { TransactionOutcome } from '../group/types.js';
export type { OffsetTransaction };

/** The group is waiting for the revocation, so a seek whose leader is unreachable must not delay it for long. */
const REVOKE_SEEK_TIMEOUT_MS = 3000;

/** How often unchanged offsets are committed again: a third of the shortest possible `offsets.retention.minutes`. */
const RENEWAL_INTERVAL_MS = 20_000;

/**
 * Decides which offsets a feed commits, and when. Every commit, plain or transactional, is chosen here from the
 * cursors' `CommitState`. `Committer` then sends the plain ones.
 */
export class OffsetTracker {
  private readonly retryTimer = new DeadlineTimer(() => this.commitSoon());
  private renewalTimer: NodeJS.Timeout | undefined;
  private isCommitQueued = false;

  constructor(
    private readonly feed: ConsumerFeed,
    private readonly feedOwner: FeedOwner,
    /** Undefined without a group. */
    private readonly groupCommitter: Committer | undefined,
    readonly metadataLimit: MetadataLimit,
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
    // A broker keeps a group's offsets only while it has members. With manual assignment the group has none, so its
    // offsets would expire.
    if (this.groupCommitter && this.feed.subscription.selections)
      this.renewalTimer = setInterval(() => this.renew(), RENEWAL_INTERVAL_MS).unref();
  }

  stop(): void {
    clearInterval(this.renewalTimer);
    this.retryTimer.cancel();
  }

  /** The position below which every record is finished. Undefined while it is being looked up. */
  finished(cursor: Cursor): Position | undefined {
    const position = this.feedOwner.firstUnfinished(cursor) ?? cursor.position;
    return position && cursor.commitState.atLeastFinished(position);
  }

  /** The errors that keep finished records from being committed. */
  problems(): KafkaError[] {
    return this.feed.assignment.all().flatMap((cursor) => {
      const { commitFailure } = cursor.commitState;
      const position = commitFailure && this.finished(cursor);
      return position && needsCommit(this.toCommit(cursor, position)) ? [commitFailure] : [];
    });
  }

  /** Every commit, plain or transactional, gets its metadata here, unless the application passes its own. */
  toCommit(cursor: Cursor, { offset, leaderEpoch }: Position): Commit {
    const { topic, topicId, partition, commitState } = cursor;
    const metadata = this.feed.newPartitions.metadataFor(topic);

    return this.metadataLimit.fit({
      cursor,
      topic,
      topicId,
      partition,
      offset,
      leaderEpoch,
      metadata,
      progress: '',
      snapshot: this.feedOwner.progress?.snapshot(cursor, offset),
      seekCount: commitState.seekCount,
    });
  }

  /** Converts offsets that the application passed. Throws for a partition that is not assigned. */
  toExplicitCommits(offsets: readonly OffsetToCommit[]): Commit[] {
    return offsets.map((entry) => {
      const { offset, leaderEpoch = UNKNOWN_EPOCH, metadata } = entry;
      const commit = this.toCommit(this.feed.assignment.require(entry, 'commit'), { offset, leaderEpoch });
      return metadata ? { ...commit, metadata } : commit;
    });
  }

  /** Commits the offsets that the application passed, even ones that go back. */
  commitExplicit(commits: readonly Commit[], signal: AbortSignal | undefined): Promise<void> {
    const { committer } = this;

    for (const commit of commits) commit.cursor.commitState.markFinished(commit);
    return committer.commit(() => commits, signal);
  }

  /**
   * Commits the position that `positionOf` returns now for each cursor. For a pending seek, it commits the seek's
   * result.
   */
  async commitUpTo(
    positionOf: (cursor: Cursor) => Position | undefined,
    signal: AbortSignal | undefined,
  ): Promise<void> {
    const { committer } = this;
    const cursors = this.feed.assignment.all();
    const commits: Commit[] = [];

    for (const cursor of cursors) {
      const { commitState } = cursor;
      const position = positionOf(cursor);

      if (position && !commitState.isLocked) commits.push(this.markFinished(cursor, position));
      else if (commitState.uncommittedSeek) commitState.isCommitDue = true;
      if (!position && commitState.isSeeking) commitState.checkpoint = undefined;
    }

    await Promise.all([
      committer.commit(() => commits.filter(needsCommit), signal),
      this.commitSeeks(cursors, this.feed.settings.defaultApiTimeoutMs, signal),
    ]);
  }

  /**
   * Commits the finished records or, without auto-commit, only the commits that are due. It waits for pending seeks.
   */
  async commitFinished(
    cursors: readonly Cursor[] = this.feed.assignment.all(),
    seekTimeoutMs = this.feed.settings.defaultApiTimeoutMs,
  ): Promise<void> {
    if (!this.groupCommitter) return;
    const due = cursors.filter(({ commitState }) => this.feedOwner.autoCommits || commitState.isCommitDue);
    if (due.length === 0) return;

    // Waits for both, so that a failure of one does not end a revocation while the other is in flight.
    const outcomes = await Promise.allSettled([
      this.groupCommitter.commit(() => this.selectCommits(due)),
      this.commitSeeks(due, seekTimeoutMs),
    ]);

    for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
  }

  /** The last commit before these partitions are revoked. It is repeated for a seek that was made in the meantime. */
  async commitLast(cursors: readonly Cursor[]): Promise<void> {
    const seekCounts = cursors.map(({ commitState }) => commitState.seekCount);
    await this.commitFinished(cursors, REVOKE_SEEK_TIMEOUT_MS);

    const withNewSeeks = cursors.filter(({ commitState }, at) => commitState.seekCount !== seekCounts[at]);
    await this.commitFinished(withNewSeeks, REVOKE_SEEK_TIMEOUT_MS);
  }

  /** For seeks in partitions that are not assigned yet: waits for the assignment, and commits the seeks' results. */
  async commitWaitingSeeks(signal: AbortSignal | undefined): Promise<void> {
    const { feed } = this;
    const { assignment, settings } = feed;
    const isEarly = !assignment.hasAssignment;

    // A member that joins a running group may get an empty assignment first, while the others revoke partitions.
    const isWaiting = (): boolean => assignment.hasWaitingSeeks || (isEarly && assignment.hasEarlySeeks);
    const isOver = (): boolean => !isWaiting() || feed.isClosing || feed.failure !== undefined;

    if (!(await abortable(feed.changes.until(isOver, settings.defaultApiTimeoutMs), signal)))
      throw new TimeoutError(
        'Could not commit a seek, since its partitions were not assigned in time.',
        feed.problems()[0],
      );
    if (isWaiting()) throw feed.failure ?? closedError('consumer');

    const missed = assignment.missedSeeks.find(({ partition }) => isEarly && partition !== undefined);
    const withSeeks = assignment.all().filter(({ commitState }) => commitState.uncommittedSeek);

    for (const { commitState } of withSeeks) commitState.isCommitDue = true;
    await abortable(this.commitFinished(withSeeks), signal);

    if (missed) throw notAssigned('commit the seek in', missed as TopicPartition);
  }

  /** Like `commitFinished`, but in the background. Calls that are made while a commit is queued share that commit. */
  commitSoon(): void {
    const { feed } = this;
    if (this.isCommitQueued || !this.groupCommitter || feed.isClosing) return;
    this.isCommitQueued = true;

    const selectCommits = (): Commit[] => {
      this.isCommitQueued = false;

      // Cursors whose assignment hook is still running are left out, since the hook may seek.
      return this.selectCommits(feed.assignment.all().filter(({ stage }) => stage !== 'assigning'));
    };

    const onFailure = (error: unknown): void => {
      if (feed.isClosing || feed.failure) return;
      feed.cluster.log.warn(messageOf(error), `commit ${feed.settings.groupId}`);

      // Retries, because on a quiet topic no later record would trigger another commit. The exception is a consumer
      // with manual assignment and manual commits, which may have no permission to change the group's offsets.
      if (this.feedOwner.autoCommits || !feed.subscription.selections || isRetriable(error))
        this.retryTimer.setNoLaterThan(performance.now() + feed.settings.retryBackoffMaxMs);
    };

    // A seek may have come after a due commit was chosen, in which case another one is due.
    this.groupCommitter.commit(selectCommits).then(() => this.commitIfDue(feed.assignment.all()), onFailure);
  }

  commitIfDue(cursors: readonly Cursor[]): void {
    const isDue = ({ commitState, lookup, stage }: Cursor): boolean =>
      commitState.isCommitDue &&
      !commitState.isLocked &&
      !lookup &&
      !!commitState.checkpoint &&
      stage === 'active';

    if (cursors.some(isDue)) this.commitSoon();
  }

  /**
   * Prepares a transaction for records that are delivered already. It commits the finished records before them, and
   * locks their partitions against plain commits. If it rejects, the partitions are unlocked again.
   */
  async beginTransaction(cursors: readonly Cursor[]): Promise<OffsetTransaction> {
    const transaction = new OffsetTransaction(this);
    const commits = this.selectCommits(cursors);
    transaction.lock(cursors);

    try {
      await this.committer.commit(() => commits.filter(needsCommit));

      // A commit that got no response may reach the broker after the transaction's, move the offset back, and have the
      // records processed twice. A new member id makes the coordinator reject it.
      if (cursors.some(({ commitState }) => commitState.commitsWithoutResponse > 0))
        void this.feed.rejoinAsNewMember('a commit went unanswered');

      checkAssigned(cursors);
      return transaction;
    } catch (error) {
      transaction.end('aborted');
      throw error;
    }
  }

  /** Resolves once these cursors' seeks have been resolved to offsets, and rejects if one cannot be. */
  async waitForSeeks(cursors: readonly Cursor[], timeoutMs: number, signal?: AbortSignal): Promise<void> {
    const pending = (): Cursor[] => cursors.filter(({ commitState }) => commitState.isSeeking);
    const hasFailed = ({ stage, fetchError }: Cursor): boolean =>
      stage === 'removed' || fetchError?.retriable === false;

    await abortable(
      this.feed.changes.until(() => pending().every(hasFailed), timeoutMs),
      signal,
    );

    const [cursor] = pending();
    if (!cursor) return;

    checkAssigned([cursor]);
    if (hasFailed(cursor)) throw cursor.fetchError;
    throw new TimeoutError(`Could not look up where the seek in ${cursor.label} leads.`, cursor.fetchError);
  }

  /**
   * Makes a commit due if a seek chose the start position in place of `'latest'`. Without that commit, `'latest'` would
   * apply after a restart.
   */
  async onAssigned(cursors: readonly Cursor[]): Promise<void> {
    const { cluster, settings, subscription } = this.feed;
    const withSeeks = cursors.filter(
      ({ commitState }) => commitState.uncommittedSeek && commitState.committed === undefined,
    );
    if (withSeeks.length === 0 || settings.autoOffsetReset !== 'latest' || subscription.selections) return;

    try {
      const due = this.feedOwner.autoCommits ? withSeeks : await this.committer.withoutOffset(withSeeks);
      for (const { commitState } of due) commitState.isCommitDue = true;
    } catch (error) {
      cluster.log.warn(`The group may have no offset until the first commit. ${messageOf(error)}`);
    }
  }

  /** Records the committed offset that OffsetFetch returned. */
  onFetched(cursor: Cursor, committed: CommittedOffset | undefined): void {
    const { topic, commitState } = cursor;
    const { front, progress } = splitMetadata(committed?.metadata ?? '');
    const lacksMetadata = !!committed && front === '' && this.feed.newPartitions.metadataFor(topic) !== '';

    // The offset is committed again, with the partition count as its metadata. Later members need the count to
    // recognise a new partition, and on a quiet topic no other commit would store it.
    const mustRecommit = lacksMetadata && this.feedOwner.autoCommits;

    commitState.committed = mustRecommit ? undefined : committed?.offset;
    commitState.isCommitDue ||= mustRecommit;
    if (!committed || !this.feedOwner.progress) return;

    commitState.committedProgress = progress;
    this.feedOwner.progress.onFetched(cursor, committed.offset, progress);
  }

  /** `isReset` is true if `autoOffsetReset` chose the position. */
  onPositionResolved(cursor: Cursor, isReset: boolean): void {
    // Until the result of 'latest' is committed, a restart or a rebalance would reset again, and skip the records in
    // between.
    if (isReset && this.groupCommitter && this.feed.settings.autoOffsetReset === 'latest')
      cursor.commitState.isCommitDue = true;

    this.commitIfDue([cursor]);
  }

  /** Makes the commits that had to wait for a transaction. */
  onUnlocked(cursors: readonly Cursor[]): void {
    const isWaiting = ({ commitState }: Cursor): boolean =>
      commitState.isCommitDue || (this.feedOwner.autoCommits && commitState.uncommittedSeek !== undefined);

    if (cursors.some(isWaiting)) this.commitSoon();
  }

  private async commitSeeks(
    cursors: readonly Cursor[],
    timeoutMs: number,
    signal?: AbortSignal,
  ): Promise<void> {
    const seeking = cursors.filter(({ commitState }) => commitState.isSeeking);
    if (seeking.length === 0) return;

    // The seeks that were looked up are stored even if another was not.
    await this.waitForSeeks(seeking, timeoutMs, signal).finally(() =>
      this.committer.commit(() => this.selectCommits(seeking), signal),
    );
  }

  /** Returns the commits to send for these cursors, and marks the records below them as finished. */
  private selectCommits(cursors: readonly Cursor[]): Commit[] {
    return cursors.flatMap((cursor) => {
      const { commitState } = cursor;
      if (commitState.isLocked || cursor.stage === 'removed') return [];

      const due = commitState.isCommitDue ? commitState.checkpoint : undefined;
      const position = this.feedOwner.autoCommits ? this.finished(cursor) : due;
      const commit = position && this.markFinished(cursor, position);

      if (commit && needsCommit(commit)) return [commit];
      if (commit) commitState.onCommitted(commit);
      return [];
    });
  }

  private markFinished(cursor: Cursor, position: Position): Commit {
    const commit = this.toCommit(cursor, cursor.commitState.atLeastFinished(position));
    cursor.commitState.markFinished(commit);
    return commit;
  }

  private renew(): void {
    const { assignment, cluster, isClosing } = this.feed;
    if (isClosing) return;

    this.committer.renew(assignment.all()).catch((error: unknown) => cluster.log.debug(messageOf(error)));
  }
}

/** An unchanged offset is committed again before a revocation if a commit without a response could still undo it. */
function needsCommit({ cursor: { commitState, stage }, offset, progress }: Commit): boolean {
  const mayBeUndone = stage === 'revoking' && commitState.commitsWithoutResponse > 0;
  return offset !== commitState.committed || progress !== commitState.committedProgress || mayBeUndone;
}

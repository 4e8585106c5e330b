import { ignore } from '../../support/async.js';
import { TimeoutError } from '../../support/errors.js';
import {
  offerOffsets,
  type GroupOffsets,
  type OffsetSource,
  type TransactionOutcome,
} from '../group/types.js';
import type { Commit } from './committer.js';
import type { Cursor, Position } from './cursor.js';
import { notAssigned } from './errors.js';
import type { OffsetTracker } from './offset-tracker.js';

/**
 * Tracks one transaction's effect on a feed's offsets: the partitions that it has locked, and the offsets sent to it.
 */
export class OffsetTransaction {
  /** The last offset that was sent to the transaction for each partition. */
  readonly offered = new Map<Cursor, Commit>();

  /** The commit state of each locked partition, as it was when it was locked. */
  private readonly locked = new Map<
    Cursor,
    { readonly seekCount: number; readonly finished: Position | undefined }
  >();

  /** The plain commits of `commitProgress`. */
  private progressCommit: Promise<unknown> | undefined;
  private isSealed = false;

  constructor(private readonly offsets: OffsetTracker) {}

  /** Blocks plain commits for these partitions until `end`. */
  lock(cursors: readonly Cursor[]): void {
    for (const cursor of cursors) {
      if (this.locked.has(cursor)) continue;

      const { commitState } = cursor;
      commitState.locks++;
      this.locked.set(cursor, { seekCount: commitState.seekCount, finished: commitState.finished });
    }
  }

  /**
   * Commits new metadata for those of these partitions that it has locked, with the offsets from before the transaction.
   * It does nothing after `seal`.
   */
  commitProgress(cursors: readonly Cursor[]): void {
    const commits = cursors.flatMap((cursor) => {
      const { seekCount, finished } = this.locked.get(cursor) ?? {};
      return finished && seekCount === cursor.commitState.seekCount
        ? [this.offsets.toCommit(cursor, finished)]
        : [];
    });

    if (commits.length > 0 && !this.isSealed)
      this.progressCommit = this.offsets.committer.commit(() => commits).catch(ignore);
  }

  /** Call before `upTo`. Rejects if a commit of `commitProgress` could still arrive later, and undo the transaction's. */
  async seal(): Promise<void> {
    this.isSealed = true;
    if (!this.progressCommit) return;

    await this.progressCommit;
    if ([...this.locked.keys()].some(({ commitState }) => commitState.commitsWithoutResponse > 0))
      throw new TimeoutError('A commit that was made during the transaction got no response.');
  }

  /** Resolves when no plain commit is in flight that could overwrite these offsets. */
  async offer(commits: readonly Commit[]): Promise<GroupOffsets> {
    this.add(commits);
    if (commits.length > 0) await this.offsets.committer.whenIdle();

    return this.withGroupMetadata(
      commits,
      commits.map(({ cursor }) => cursor),
    );
  }

  /**
   * Returns the argument for `tx.sendOffsets`, for records that were delivered before their partitions were locked.
   * These offsets count even after a later seek, because the records sent for them are about to be committed.
   */
  upTo(positions: ReadonlyMap<Cursor, Position>): OffsetSource {
    const commits = Array.from(positions, ([cursor, position]) => {
      const { seekCount, finished } = this.locked.get(cursor)!;
      const highest = finished && finished.offset > position.offset ? finished : position;
      return {
        ...this.offsets.metadataLimit.fitTransaction(this.offsets.toCommit(cursor, highest)),
        seekCount,
      };
    });

    this.add(commits);
    return { [offerOffsets]: () => this.withGroupMetadata(commits, this.locked.keys()) };
  }

  /**
   * After an unknown outcome, each partition continues from the group's committed offset, unless a seek has moved it.
   */
  end(outcome: TransactionOutcome): void {
    const unmoved = [...this.locked].filter(
      ([{ commitState }, { seekCount }]) => commitState.seekCount === seekCount,
    );

    this.settle(outcome);
    if (outcome === 'unknown') for (const [cursor] of unmoved) cursor.rewindToCheckpoint();
  }

  /** Records the outcome in the commit states and unlocks the partitions. It moves no cursor. */
  settle(outcome: TransactionOutcome): void {
    for (const [{ commitState }, commit] of this.offered) {
      const isCurrent = commit.seekCount === commitState.seekCount;

      if (outcome === 'committed') {
        commitState.onCommitted(commit);
        if (isCurrent) commitState.markFinished(commit);
      } else if (outcome === 'unknown') {
        commitState.committed = undefined;
        if (isCurrent) commitState.inDoubt = commit.offset;
      } else if (commit.progress) {
        this.offsets.metadataLimit.onTransactionAborted();
      }
    }

    for (const { commitState } of this.locked.keys()) commitState.locks--;
    this.offsets.onUnlocked([...this.locked.keys()]);
    this.locked.clear();
    this.offered.clear();
  }

  private add(commits: readonly Commit[]): void {
    this.lock(commits.map(({ cursor }) => cursor));
    for (const commit of commits) this.offered.set(commit.cursor, commit);
  }

  /**
   * Throws if a partition was lost. The member may have rejoined since, and the coordinator would then accept the
   * offsets under its new generation.
   */
  private withGroupMetadata(offsets: readonly Commit[], cursors: Iterable<Cursor>): GroupOffsets {
    checkAssigned(cursors);
    return { group: this.offsets.committer.group, offsets };
  }
}

export function checkAssigned(cursors: Iterable<Cursor>): void {
  for (const cursor of cursors) if (cursor.stage === 'removed') throw notAssigned('commit', cursor);
}

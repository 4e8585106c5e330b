import {
  offerOffsets,
  type GroupOffsets,
  type OffsetSource,
  type TransactionOutcome,
} from '../group/types.js';
import type { Commit } from './committer.js';
import type { Cursor, Position } from './cursor.js';
import { notAssigned } from './errors.js';
import type { OffsetAccount } from './offset-account.js';

/**
 * Tracks one transaction's effect on a feed's offsets: the partitions that it has locked, and the offsets sent to it.
 */
export class OffsetTransaction {
  /** The last offset that was sent to the transaction for each partition. */
  readonly offered = new Map<Cursor, Commit>();

  /** The commit state of each locked partition, as it was when it was locked. */
  private readonly locked = new Map<
    Cursor,
    { readonly seeks: number; readonly done: Position | undefined }
  >();

  constructor(private readonly offsets: OffsetAccount) {}

  /** Blocks plain commits for these partitions until `end`. */
  lock(cursors: readonly Cursor[]): void {
    for (const cursor of cursors) {
      if (this.locked.has(cursor)) continue;

      const { account } = cursor;
      account.locks++;
      this.locked.set(cursor, { seeks: account.seeks, done: account.done });
    }
  }

  /** Resolves when no plain commit is in flight that could overwrite these offsets. */
  async offer(commits: readonly Commit[]): Promise<GroupOffsets> {
    this.enter(commits);
    if (commits.length > 0) await this.offsets.committer.whenIdle();

    return this.asMember(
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
      const { seeks, done } = this.locked.get(cursor)!;
      const highest = done && done.offset > position.offset ? done : position;
      return { ...this.offsets.toCommit(cursor, highest), seeks };
    });

    this.enter(commits);
    return { [offerOffsets]: () => this.asMember(commits, this.locked.keys()) };
  }

  /**
   * After an unknown outcome, each partition continues from the group's committed offset, unless a seek has moved it.
   */
  end(outcome: TransactionOutcome): void {
    const unmoved = [...this.locked].filter(([{ account }, { seeks }]) => account.seeks === seeks);

    this.settle(outcome);
    if (outcome === 'unknown') for (const [cursor] of unmoved) cursor.rewindToCheckpoint();
  }

  /** Records the outcome in the commit states and unlocks the partitions. It moves no cursor. */
  settle(outcome: TransactionOutcome): void {
    for (const [{ account }, commit] of this.offered) {
      const isCurrent = commit.seeks === account.seeks;

      if (outcome === 'committed') {
        account.onCommitted(commit.offset, commit.seeks);
        if (isCurrent) account.markDone(commit);
      } else if (outcome === 'unknown') {
        account.committed = undefined;
        if (isCurrent) account.inDoubt = commit.offset;
      }
    }

    for (const { account } of this.locked.keys()) account.locks--;
    this.offsets.onUnlocked([...this.locked.keys()]);
    this.locked.clear();
    this.offered.clear();
  }

  private enter(commits: readonly Commit[]): void {
    this.lock(commits.map(({ cursor }) => cursor));
    for (const commit of commits) this.offered.set(commit.cursor, commit);
  }

  /**
   * Throws if a partition was lost. The member may have rejoined since, and its new generation would get the offsets
   * accepted.
   */
  private asMember(offsets: readonly Commit[], cursors: Iterable<Cursor>): GroupOffsets {
    checkAssigned(cursors);
    return { group: this.offsets.committer.group, offsets };
  }
}

export function checkAssigned(cursors: Iterable<Cursor>): void {
  for (const cursor of cursors) if (cursor.stage === 'gone') throw notAssigned('commit', cursor);
}

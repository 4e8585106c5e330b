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

/** One transaction's entry in the account: the partitions that it has locked, and the offsets offered to it. */
export class OffsetTransaction {
  /** The last offer for each partition. */
  readonly offered = new Map<Cursor, Commit>();

  /** Each locked partition's account as it was then. */
  private readonly locked = new Map<
    Cursor,
    { readonly seeks: number; readonly done: Position | undefined }
  >();

  constructor(private readonly offsets: OffsetAccount) {}

  /** Keeps plain commits away from these partitions until `end`. */
  lock(cursors: readonly Cursor[]): void {
    for (const cursor of cursors) {
      if (this.locked.has(cursor)) continue;

      const { account } = cursor;
      account.locks++;
      this.locked.set(cursor, { seeks: account.seeks, done: account.done });
    }
  }

  /** Resolves when no plain commit is in flight that could land after these offsets. */
  async offer(commits: readonly Commit[]): Promise<GroupOffsets> {
    this.enter(commits);
    if (commits.length > 0) await this.offsets.committer.whenIdle();

    return this.asMember(
      commits,
      commits.map(({ cursor }) => cursor),
    );
  }

  /**
   * Gives what `tx.sendOffsets` takes, for records of locked partitions that were handed out before the lock. They
   * count even if a seek has come since, because what was sent for them is about to commit.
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

  /** After an unknown outcome, each partition goes on from where the group has it, unless a seek has moved it. */
  end(outcome: TransactionOutcome): void {
    const unmoved = [...this.locked].filter(([{ account }, { seeks }]) => account.seeks === seeks);

    this.settle(outcome);
    if (outcome === 'unknown') for (const [cursor] of unmoved) cursor.rewindToCheckpoint();
  }

  /** Enters the outcome in the account and unlocks the partitions. No cursor moves. */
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

  /** A member that lost a partition may have joined again, and its new generation would get the offsets accepted. */
  private asMember(offsets: readonly Commit[], cursors: Iterable<Cursor>): GroupOffsets {
    checkAssigned(cursors);
    return { group: this.offsets.committer.group, offsets };
  }
}

export function checkAssigned(cursors: Iterable<Cursor>): void {
  for (const cursor of cursors) if (cursor.stage === 'gone') throw notAssigned('commit', cursor);
}

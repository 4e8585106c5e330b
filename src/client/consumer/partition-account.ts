import type { KafkaError } from '../../support/errors.js';
import type { Position } from './cursor.js';

/**
 * What is done, offered to a transaction and committed in one partition, for one assignment. The cursor's position
 * tells what is handed out.
 */
export class PartitionAccount {
  /** Where the last seek or commit left off, and so where the records of a failed transaction start. */
  checkpoint: Position | undefined;
  /** Everything below this is done. Only a seek takes that back, so no other commit is lower. */
  done: Position | undefined;
  /** Counts seeks, the client's own too. An offset that was chosen before one says nothing of what is done after it. */
  seeks = 0;
  /** Where the user's last seek led, until a commit has stored that or a later place. */
  uncommittedSeek: Position | 'looking-up' | undefined;

  /** How many open transactions may commit an offset here. No plain commit is made meanwhile. */
  locks = 0;
  /** The offset of a transaction whose outcome is unknown. Only the group can tell whether it is stored. */
  inDoubt: bigint | undefined;

  /** What the group is known to have stored. */
  committed: bigint | undefined;
  /** Whether the checkpoint has to be stored even without automatic commits. */
  isCommitDue = false;
  /** Why the last attempt to store more came to nothing. */
  commitFailure: KafkaError | undefined;
  /** A broker may yet act on any of these, and so undo a later commit. */
  unansweredCommits = 0;

  get isSeeking(): boolean {
    return this.uncommittedSeek === 'looking-up';
  }

  /** Whether a plain commit could undo a transaction's. */
  get isLocked(): boolean {
    return this.locks > 0 || this.inDoubt !== undefined;
  }

  /** With `keepsCheckpoint`, a failed transaction still goes back to the records before a forward seek. */
  onSeek(by: 'user' | 'client', keepsCheckpoint: boolean): void {
    this.seeks++;
    this.done = this.inDoubt = undefined;
    if (!keepsCheckpoint) this.checkpoint = undefined;
    if (by === 'user') this.uncommittedSeek = 'looking-up';
    else if (this.isSeeking) this.uncommittedSeek = undefined;
  }

  /** The start of the assignment, or the target of a seek, is known. */
  onLocated(position: Position): void {
    if (!this.checkpoint || position.offset <= this.checkpoint.offset) this.checkpoint = position;
    if (this.isSeeking) this.uncommittedSeek = position;
  }

  markDone({ offset, leaderEpoch }: Position): void {
    // The position may be a record, whose bytes must not be kept alive.
    this.done = this.checkpoint = { offset, leaderEpoch };
  }

  /** Raises a position to what is done already. */
  atLeastDone(position: Position): Position {
    return this.done && this.done.offset > position.offset ? this.done : position;
  }

  /** `seeks` is the count at the time when the offset was chosen. */
  onCommitted(offset: bigint, seeks: number): void {
    this.committed = offset;
    this.commitFailure = undefined;
    if (seeks !== this.seeks) return;

    this.isCommitDue = false;
    this.inDoubt = undefined;
    if (!this.isSeeking) this.uncommittedSeek = undefined;
  }
}

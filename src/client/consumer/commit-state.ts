import type { KafkaError } from '../../support/errors.js';
import type { Commit } from './committer.js';
import type { Position } from './cursor.js';

/**
 * Tracks which of one cursor's offsets are finished, sent to a transaction, and committed. Every seek and every commit
 * updates it. A plain commit is one that is not part of a transaction.
 */
export class CommitState {
  /** The position of the last seek or commit. After a failed transaction, the cursor rewinds to it. */
  checkpoint: Position | undefined;
  /** Every record below this position is finished. A commit goes below it only if the application passed the offset. */
  finished: Position | undefined;
  /**
   * Counts seeks, including klamm's own. An offset that was chosen before a seek says nothing about what is finished
   * after it.
   */
  seekCount = 0;
  /** The result of the application's last seek, until that offset or a later one has been committed. */
  uncommittedSeek: Position | 'looking-up' | undefined;

  /** How many open transactions may commit an offset for this partition. No plain commit is made meanwhile. */
  locks = 0;
  /** The offset sent to a transaction whose outcome is unknown. Only OffsetFetch can tell whether it was committed. */
  inDoubt: bigint | undefined;

  /** The offset that the group is known to have committed. */
  committed: bigint | undefined;
  /** The listener's progress in the metadata of that commit. */
  committedProgress = '';
  /** Whether the checkpoint has to be committed even without auto-commit. */
  isCommitDue = false;
  /** Why the last commit failed. */
  commitFailure: KafkaError | undefined;
  /**
   * Commits that are in flight or got no response. The broker may still apply any of them, and so undo a later commit.
   */
  commitsWithoutResponse = 0;

  get isSeeking(): boolean {
    return this.uncommittedSeek === 'looking-up';
  }

  /** Whether a plain commit could undo a transaction's. */
  get isLocked(): boolean {
    return this.locks > 0 || this.inDoubt !== undefined;
  }

  /** With `keepsCheckpoint`, a failed transaction still rewinds to the records before a forward seek. */
  onSeek(by: 'user' | 'client', keepsCheckpoint: boolean): void {
    this.seekCount++;
    this.finished = this.inDoubt = undefined;
    if (!keepsCheckpoint) this.checkpoint = undefined;
    if (by === 'user') this.uncommittedSeek = 'looking-up';
    else if (this.isSeeking) this.uncommittedSeek = undefined;
  }

  /** Called when the start position, or the result of a seek, is known. */
  onPositionResolved(position: Position): void {
    if (!this.checkpoint || position.offset <= this.checkpoint.offset) this.checkpoint = position;
    if (this.isSeeking) this.uncommittedSeek = position;
  }

  markFinished({ offset, leaderEpoch }: Position): void {
    // The argument may be a record, whose bytes must not be kept alive, so only its position is copied.
    this.finished = this.checkpoint = { offset, leaderEpoch };
  }

  /** Raises a position to `finished`, if that is higher. */
  atLeastFinished(position: Position): Position {
    return this.finished && this.finished.offset > position.offset ? this.finished : position;
  }

  /** Records a successful commit. */
  onCommitted({ offset, seekCount, progress, snapshot }: Commit): void {
    this.committed = offset;
    this.committedProgress = progress;
    this.commitFailure = undefined;
    snapshot?.onStored?.(progress === '');
    if (seekCount !== this.seekCount) return;

    this.isCommitDue = false;
    this.inDoubt = undefined;
    if (!this.isSeeking) this.uncommittedSeek = undefined;
  }
}

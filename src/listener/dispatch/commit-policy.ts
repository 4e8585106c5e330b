import { messageOf } from '../../support/errors.js';
import { DeadlineTimer } from '../../support/async.js';
import type { Log } from '../../support/log.js';
import type { ListenerSettings } from '../settings/listener-settings.js';
import type { Acknowledger } from './member-parts.js';

/** Without a minimum, fast handlers would keep a commit in flight at all times. */
const MIN_COMMIT_INTERVAL_MS = 25;

/** For the ack modes without a time of their own. Slow handlers would otherwise go a long time between commits. */
const MAX_COMMIT_INTERVAL_MS = 5000;

/** The commit methods of a feed. Both commit only the offsets of finished records. */
export interface OffsetCommitter {
  commitSoon(): void;
  commitFinished(): Promise<void>;
}

/** Decides when a consumer group member commits the offsets of finished records, according to `ackMode`. */
export class CommitPolicy implements Acknowledger {
  private readonly countLimit: number;
  private readonly timeLimitMs: number;
  private readonly commitsWhenIdle: boolean;
  private readonly commitTimer = new DeadlineTimer(() => this.commit());
  private uncommittedCount = 0;
  private committedAt = -Infinity;
  private isStopped = false;

  constructor(
    { ackMode, ackCount, ackTimeMs }: Pick<ListenerSettings, 'ackMode' | 'ackCount' | 'ackTimeMs'>,
    maxPollRecords: number,
    private readonly committer: OffsetCommitter,
    private readonly log: Log,
  ) {
    // For each mode: the number of finished records, and the time, after which a commit is made.
    const limits = {
      record: [Infinity, MAX_COMMIT_INTERVAL_MS],
      batch: [maxPollRecords, MAX_COMMIT_INTERVAL_MS],
      time: [Infinity, ackTimeMs],
      count: [ackCount, Infinity],
      countTime: [ackCount, ackTimeMs],
      manual: [maxPollRecords, MAX_COMMIT_INTERVAL_MS],
      manualImmediate: [Infinity, MAX_COMMIT_INTERVAL_MS],
    } as const;

    [this.countLimit, this.timeLimitMs] = limits[ackMode];
    this.commitsWhenIdle = !['time', 'count', 'countTime'].includes(ackMode);
  }

  acknowledge(): void {
    if (this.isStopped) return;

    if (++this.uncommittedCount === 1) this.commitTimer.setNoLaterThan(performance.now() + this.timeLimitMs);
    if (this.uncommittedCount !== this.countLimit) return;

    if (this.commitsWhenIdle) this.commitAfterMinInterval();
    else this.commit();
  }

  /**
   * Called when the member has no job to start. It commits even if no record was finished, because skipping transaction
   * markers also advances the position.
   */
  onOutOfRecords(): void {
    if (this.commitsWhenIdle || this.uncommittedCount === 0) this.commitAfterMinInterval();
  }

  commitNow(): Promise<void> {
    this.uncommittedCount = 0;
    return this.committer.commitFinished();
  }

  async tryCommitNow(): Promise<void> {
    await this.commitNow().catch((error: unknown) => this.log.warn(messageOf(error), 'commit'));
  }

  stop(): void {
    this.isStopped = true;
    this.commitTimer.cancel();
  }

  private commitAfterMinInterval(): void {
    if (!this.isStopped) this.commitTimer.setNoLaterThan(this.committedAt + MIN_COMMIT_INTERVAL_MS);
  }

  private commit(): void {
    this.commitTimer.cancel();
    this.uncommittedCount = 0;
    this.committedAt = performance.now();
    this.committer.commitSoon();
  }
}

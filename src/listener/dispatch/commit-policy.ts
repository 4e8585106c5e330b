import { messageOf } from '../../support/errors.js';
import { DeadlineTimer } from '../../support/async.js';
import type { Log } from '../../support/log.js';
import type { ListenerSettings } from '../settings/listener-settings.js';
import type { Acknowledger } from './member.js';

/** Under `'batch'`, quick handlers would otherwise keep a commit in flight at all times. */
const MIN_SPACING_MS = 25;

/** Under `'batch'`, slow handlers would otherwise go a long time between commits. */
const MAX_SPACING_MS = 5000;

/** The part of a feed that commits. Both calls commit only what is finished. */
export interface Commits {
  commitSoon(): void;
  commitFinished(): Promise<void>;
}

/** Has finished records committed when the ack mode says so. */
export class CommitPolicy implements Acknowledger {
  private readonly countLimit: number;
  private readonly timeLimitMs: number;
  private readonly isByPoll: boolean;
  private readonly alarm = new DeadlineTimer(() => this.commit());
  private uncommitted = 0;
  private committedAt = -Infinity;
  private isStopped = false;

  constructor(
    { ackMode, ackCount, ackTimeMs }: Pick<ListenerSettings, 'ackMode' | 'ackCount' | 'ackTimeMs'>,
    maxPollRecords: number,
    private readonly commits: Commits,
    private readonly log: Log,
  ) {
    const limits = {
      record: [Infinity, MAX_SPACING_MS],
      batch: [maxPollRecords, MAX_SPACING_MS],
      time: [Infinity, ackTimeMs],
      count: [ackCount, Infinity],
      countTime: [ackCount, ackTimeMs],
      manual: [maxPollRecords, MAX_SPACING_MS],
      manualImmediate: [Infinity, MAX_SPACING_MS],
    } as const;

    [this.countLimit, this.timeLimitMs] = limits[ackMode];
    this.isByPoll = !['time', 'count', 'countTime'].includes(ackMode);
  }

  acknowledge(): void {
    if (this.isStopped) return;

    if (++this.uncommitted === 1) this.alarm.setNoLaterThan(performance.now() + this.timeLimitMs);
    if (this.uncommitted !== this.countLimit) return;

    if (this.isByPoll) this.commitShortly();
    else this.commit();
  }

  /** With nothing uncommitted this still counts, since passing over transaction markers moves the position. */
  onDry(): void {
    if (this.isByPoll || this.uncommitted === 0) this.commitShortly();
  }

  commitNow(): Promise<void> {
    this.uncommitted = 0;
    return this.commits.commitFinished();
  }

  async tryCommitNow(): Promise<void> {
    await this.commitNow().catch((error: unknown) => this.log.warn(messageOf(error), 'commit'));
  }

  stop(): void {
    this.isStopped = true;
    this.alarm.cancel();
  }

  private commitShortly(): void {
    if (!this.isStopped) this.alarm.setNoLaterThan(this.committedAt + MIN_SPACING_MS);
  }

  private commit(): void {
    this.alarm.cancel();
    this.uncommitted = 0;
    this.committedAt = performance.now();
    this.commits.commitSoon();
  }
}

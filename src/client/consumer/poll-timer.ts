import { KafkaError } from '../../support/errors.js';
import type { ConsumerMember } from '../group/consumer-member.js';
import type { FeedOwner } from './feed-owner.js';
import type { Feed } from './feed.js';

const MIN_CHECK_INTERVAL_MS = 10;
const MAX_CHECK_INTERVAL_MS = 15_000;

/**
 * Detects that a loop, a handler or a hook has made no progress for `maxPollIntervalMs`. A member of a consumer group
 * then leaves it, so that others take over its partitions, and joins again when the application makes progress.
 */
export class PollTimer {
  /** Set while the member has left its group because the timer expired. */
  error: KafkaError | undefined;

  private member: ConsumerMember | undefined;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    readonly maxPollIntervalMs: number,
    private readonly owner: Pick<FeedOwner, 'stalledFor'>,
  ) {}

  get isExpired(): boolean {
    return this.owner.stalledFor(performance.now()) >= this.maxPollIntervalMs;
  }

  /** Starts periodic checks, which keep the process alive. `member` is undefined with manual assignment. */
  start(feed: Feed, member: ConsumerMember | undefined): void {
    const intervalMs = Math.min(this.maxPollIntervalMs / 4, MAX_CHECK_INTERVAL_MS);

    this.member = member;
    this.timer = setInterval(() => this.check(feed), Math.max(MIN_CHECK_INTERVAL_MS, intervalMs));
  }

  stop(): void {
    clearInterval(this.timer);
  }

  /** The application is no longer stalled, so a member that left may join again. */
  onProgress(): void {
    if (!this.error) return;

    this.error = undefined;
    this.member?.resume();
  }

  /** Calls `onProgress` unless the timer is still expired. In a listener, one call may end while another is stalled. */
  checkProgress(): void {
    if (this.error && !this.isExpired) this.onProgress();
  }

  private check({ cluster, settings, isClosing }: Feed): void {
    if (!this.member || this.error || isClosing || !this.isExpired) return;

    this.error = new KafkaError(
      'MAX_POLL_INTERVAL_EXCEEDED',
      `A member of group "${settings.groupId}" has been stuck for more than maxPollIntervalMs (${this.maxPollIntervalMs} ms), so ` +
        'it leaves its partitions to others until it moves again. Raise that option if the work really takes so long.',
      { retriable: true },
    );

    cluster.log.warn(this.error.message);
    void this.member.suspend('maxPollIntervalMs has passed');
  }
}

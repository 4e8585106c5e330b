/** What is acquired should be finished in this part of the lock time, which leaves room for slower records. */
const SHARE_OF_LOCK = 0.25;

/**
 * How many records to acquire at once. It starts at one and at most doubles, so that a member takes no more
 * than it has shown that it can finish, and a slow one leaves the rest to the others.
 */
export class AcquireSizer {
  size = 1;
  /** The broker tells it with each fetch. */
  lockMs = 30_000;

  constructor(private readonly max: number) {}

  onFinished(count: number, tookMs: number): void {
    const affordable = Math.floor((count * this.lockMs * SHARE_OF_LOCK) / Math.max(tookMs, 0.001));
    const proven = count >= this.size / 2 ? 2 * this.size : this.size;

    this.size = Math.max(1, Math.min(this.max, proven, affordable));
  }
}

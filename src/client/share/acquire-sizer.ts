/** Acquired records should be finished within this fraction of the lock time, which leaves a margin for slower ones. */
const FRACTION_OF_LOCK = 0.25;

/**
 * Chooses how many records a share group member acquires at once, by timing how fast the application finishes them. The
 * size starts at one and at most doubles with each sample. So a member takes no more than it can finish before the
 * locks expire, and a slow one leaves the rest to other members.
 */
export class AcquireSizer {
  size = 1;
  /** The acquisition lock timeout, which each ShareFetch response reports. */
  lockMs = 30_000;
  /** How many records the application has been given since `startSample`. */
  sampled = 0;

  private sampleStart = 0;

  constructor(private readonly max: number) {}

  startSample(): void {
    this.sampleStart = performance.now();
    this.sampled = 0;
  }

  /** Call when the application is idle again. Sets the size from the time that the sampled records took. */
  endSample(): void {
    const { sampled } = this;
    if (sampled === 0) return;

    const tookMs = Math.max(performance.now() - this.sampleStart, 0.001);
    const fitsInLock = Math.floor((sampled * this.lockMs * FRACTION_OF_LOCK) / tookMs);
    const grown = sampled >= this.size / 2 ? 2 * this.size : this.size;

    this.size = Math.max(1, Math.min(this.max, grown, fitsInLock));
    this.sampled = 0;
  }

  /** Drops a sample that says nothing about the application's speed, as after a pause. */
  discardSample(): void {
    this.sampled = 0;
  }
}

const SLICE_MS = 2;
const MAX_STRIDE = 32;

/**
 * Tells a loop that never waits for I/O when to yield to the event loop, so that heartbeats and fetches keep running.
 * Reading the clock costs as much as decoding a record, so a fast loop reads it only once in `stride` calls.
 */
export class TimeSlice {
  private startedAt = 0;
  private checkedAt = 0;
  private stride = 1;
  private countdown = 1;

  isOver(): boolean {
    if (--this.countdown > 0) return false;

    const now = performance.now();
    this.stride = now - this.checkedAt < 0.5 ? Math.min(this.stride * 2, MAX_STRIDE) : 1;
    this.countdown = this.stride;
    this.checkedAt = now;

    return now - this.startedAt > SLICE_MS;
  }

  /** Yields to the event loop, and then starts a new slice. */
  async yieldToEventLoop(): Promise<void> {
    await new Promise((resolve) => setImmediate(resolve));

    // The clock is read after the await, and not in the `setImmediate` callback. A test's fake clock can jump between
    // the two, which would end every slice at once.
    this.startedAt = this.checkedAt = performance.now();
  }
}

import { sleep } from '../../support/async.js';
import type { RateLimitOptions } from '../options/call-limit-options.js';
import type { CallLimit } from './call-limit.js';

/** `Date.now()` rounds down, so a server that uses it could otherwise see a window that is a millisecond short. */
const MARGIN_MS = 1;

const CHECK_INTERVAL_MS = 20;

/**
 * Implements `rateLimit` as a sliding window over the start times of handler calls. A token bucket would allow twice
 * the limit in one window.
 *
 * Deserializers and interceptors may run for some time before the handler starts. A call therefore holds a reservation
 * until then, and its place in the window is counted from the real start.
 */
export class RateLimiter implements CallLimit {
  private readonly startTimes: number[] = [];
  /** The index of the oldest start that is still in the window. */
  private oldest = 0;
  private readonly reservations = new Set<object>();
  private waitingCalls = 0;

  constructor(
    private readonly options: Required<RateLimitOptions>,
    private readonly onChange: () => void,
  ) {}

  nextStartAt(now: number): number {
    return this.waitingCalls > 0 ? Infinity : this.nextFreeAt(now);
  }

  reserve(call: object): void {
    this.reservations.add(call);
  }

  hasReservation(call: object): boolean {
    return this.reservations.has(call);
  }

  /**
   * For a call whose interceptor runs the handler a second time. It goes before calls that have not started. While it
   * waits, `check` is called often, and may throw to end the wait.
   */
  async reserveAgain(call: object, check: () => void): Promise<void> {
    this.waitingCalls++;

    try {
      for (let now = performance.now(); this.nextFreeAt(now) > now; now = performance.now()) {
        await sleep(Math.min(this.nextFreeAt(now) - now, CHECK_INTERVAL_MS));
        check();
      }

      this.reserve(call);
    } finally {
      this.waitingCalls--;
      this.onChange();
    }
  }

  onHandlerStarted(call: object): void {
    this.startTimes.push(performance.now());
    this.release(call);
  }

  /** Frees the reservation of a call that has ended without reaching the handler, such as for a filtered record. */
  release(call: object): void {
    if (this.reservations.delete(call)) this.onChange();
  }

  private nextFreeAt(now: number): number {
    const { startTimes } = this;
    const windowMs = this.options.perMs + MARGIN_MS;

    while (this.oldest < startTimes.length && startTimes[this.oldest]! + windowMs <= now) this.oldest++;

    if (this.oldest * 2 > startTimes.length) {
      startTimes.splice(0, this.oldest);
      this.oldest = 0;
    }

    const used = startTimes.length - this.oldest + this.reservations.size;
    return used < this.options.max ? now : (startTimes[this.oldest] ?? Infinity) + windowMs;
  }
}

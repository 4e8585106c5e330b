import { DeadlineTimer } from '../../support/async.js';

/**
 * The growth of the delay between probes with new records. They may all be bad, so the delay grows slowly: 50 of them
 * take about a second with the defaults, and the delay stays near 3% of the outage so far.
 */
const NEW_RECORD_GROWTH = 1.03;

/** The first check comes after this many times `probeDelayMs`, so that new records are tried first. */
const FIRST_CHECK_FACTOR = 10;

/**
 * The back-off of an open circuit breaker. It times two things: when the next handler call may start, and when a check
 * is due. A check calls the `probe` function, or lets a record that has already failed be tried again.
 */
export class ProbeSchedule {
  nextCallAt: number;

  private callDelayMs: number;
  private checkDelayMs: number;
  private notBefore = 0;
  private readonly timer: DeadlineTimer;

  constructor(
    private readonly settings: { readonly probeDelayMs: number; readonly maxProbeDelayMs: number },
    onCheckDue: () => void,
  ) {
    this.callDelayMs = this.capped(settings.probeDelayMs);
    this.checkDelayMs = this.capped(settings.probeDelayMs * FIRST_CHECK_FACTOR);
    this.nextCallAt = performance.now() + this.callDelayMs;
    this.timer = new DeadlineTimer(() => {
      if (performance.now() < this.notBefore) this.timer.setNoLaterThan(this.notBefore);
      else onCheckDue();
    });

    this.scheduleCheck();
  }

  /**
   * `backsOffFast` is for a known outage, where there is no run of bad records to get past, and for a call that has timed
   * out, since each of those may stay behind as an abandoned call.
   */
  onCallFailed(backsOffFast: boolean): void {
    this.callDelayMs = this.capped(this.callDelayMs * (backsOffFast ? 2 : NEW_RECORD_GROWTH));
    this.pause();
  }

  /** Keeps the next handler call from starting within the current delay. */
  pause(): void {
    this.nextCallAt = Math.max(this.nextCallAt, performance.now() + this.callDelayMs);
  }

  /** Delays both the next call and the next check. */
  waitAtLeast(delayMs: number): void {
    this.nextCallAt = Math.max(this.nextCallAt, performance.now() + delayMs);
    this.notBefore = Math.max(this.notBefore, performance.now() + delayMs);
  }

  scheduleCheck(): void {
    this.timer.setNoLaterThan(performance.now() + this.checkDelayMs);
    this.checkDelayMs = this.capped(this.checkDelayMs * 2);
  }

  /** After a success, the outage may be over, and there may be no new record to confirm that with. */
  checkSoon(): void {
    this.timer.setNoLaterThan(
      performance.now() + this.capped(this.settings.probeDelayMs * FIRST_CHECK_FACTOR),
    );
  }

  stop(): void {
    this.timer.cancel();
  }

  private capped(delayMs: number): number {
    return Math.min(delayMs, this.settings.maxProbeDelayMs);
  }
}

import { DeadlineTimer } from '../../support/async.js';

/**
 * The growth of the delay between probes with new records. They may all be bad, so the delay grows slowly: 50 of them
 * take under two seconds with the defaults, and the delay is never more than a twentieth of the outage so far.
 */
const NEW_RECORD_GROWTH = 1.05;

/** The first check comes after this many times `probeDelayMs`, so that new records are tried first. */
const FIRST_CHECK_FACTOR = 5;

/**
 * The back-off of an open circuit breaker. It times two things: when the next handler call may start, and when a check
 * is due. A check calls the `probe` function, or lets a record that has already failed be tried again.
 */
export class ProbeSchedule {
  nextCallAt: number;

  private callDelayMs: number;
  private checkDelayMs: number;
  private readonly timer: DeadlineTimer;

  constructor(
    private readonly settings: { readonly probeDelayMs: number; readonly maxProbeDelayMs: number },
    onCheckDue: () => void,
  ) {
    this.callDelayMs = this.capped(settings.probeDelayMs);
    this.checkDelayMs = this.capped(settings.probeDelayMs * FIRST_CHECK_FACTOR);
    this.nextCallAt = performance.now() + this.callDelayMs;
    this.timer = new DeadlineTimer(onCheckDue);
    this.scheduleCheck();
  }

  /** With `isCertain`, the failure is known to be an outage, so there is no run of bad records to get past. */
  onCallFailed(isCertain: boolean): void {
    this.callDelayMs = this.capped(this.callDelayMs * (isCertain ? 2 : NEW_RECORD_GROWTH));
    this.pause();
  }

  /** Keeps the next handler call from starting within the current delay. */
  pause(): void {
    this.waitAtLeast(this.callDelayMs);
  }

  waitAtLeast(delayMs: number): void {
    this.nextCallAt = Math.max(this.nextCallAt, performance.now() + delayMs);
  }

  scheduleCheck(): void {
    this.timer.setNoLaterThan(performance.now() + this.checkDelayMs);
    this.checkDelayMs = this.capped(this.checkDelayMs * 2);
  }

  stop(): void {
    this.timer.cancel();
  }

  private capped(delayMs: number): number {
    return Math.min(delayMs, this.settings.maxProbeDelayMs);
  }
}

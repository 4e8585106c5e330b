import { createLifetime } from '../../support/async.js';
import { closedError, hasCode, type KafkaError } from '../../support/errors.js';
import type { CallPosition, Entry } from '../scheduling/entry.js';
import type { Job } from '../scheduling/job.js';
import type { CircuitBreakerSettings } from '../settings/limit-settings.js';
import type { CallLimit } from './call-limit.js';
import type { CircuitReporter } from './circuit-reporter.js';
import { DependencyProbe, type ProbeFailure } from './dependency-probe.js';
import type { OutageDetector } from './outage-detector.js';
import { ProbeSchedule } from './probe-schedule.js';

/** How many calls may start after the breaker has closed, and after each of those has ended. */
const RAMP_FACTOR = 2;

/**
 * How many new records must succeed before those that opened the breaker can count as bad. One success may be a
 * dependency that came back for a moment, or a call that did not use it.
 */
const CONVINCING_SUCCESSES = 3;

/** How many of those successes a new record's failure cancels. A topic in which two records in three are bad still goes on. */
const COST_OF_FAILURE = 0.4;

const MAX_REMEMBERED_OPENINGS = 100;

/** What an open breaker keeps track of. */
interface Opening {
  /** In epoch milliseconds. */
  readonly openedAt: number;
  readonly schedule: ProbeSchedule;
  /** The jobs that have failed and wait for the breaker to close, oldest first. */
  readonly waitingJobs: Set<Job>;
  /** The handler call that is running as a probe. */
  probeCall: CallPosition | undefined;
  /** Whether there is more proof of an outage than the failures that opened the breaker. */
  isConfirmed: boolean;
  /** The calls that have succeeded, less those that failures have cancelled. */
  successes: number;
}

/**
 * The state of a listener's circuit breaker, which all of its members share. While it is open, it lets one call at a
 * time through as a probe, or calls the `probe` function. After it has closed, the number of calls that may run at once
 * doubles with each round. `OutageHandler` decides when it opens.
 */
export class CircuitBreaker implements CallLimit {
  private opening: Opening | undefined;
  /** How many more calls may start. It is finite only once the breaker has closed again. */
  private allowance = Infinity;
  /** Calls up to this number started before the breaker last opened or closed. */
  private changedAfterCall = 0;
  private readonly pastOpenings: { readonly from: number; readonly to: number }[] = [];
  private readonly lifetime = createLifetime();
  private readonly probe: DependencyProbe | undefined;

  constructor(
    readonly settings: CircuitBreakerSettings,
    readonly detector: OutageDetector,
    private readonly reporter: CircuitReporter,
    private readonly onChange: () => void,
  ) {
    const { probe, probeTimeoutMs } = settings;
    this.probe = probe && new DependencyProbe(probe, probeTimeoutMs, this.lifetime.signal);
  }

  get isOpen(): boolean {
    return this.opening !== undefined;
  }

  /** Aborts when the listener stops. */
  get signal(): AbortSignal {
    return this.lifetime.signal;
  }

  get problem(): KafkaError | undefined {
    return this.reporter.problem;
  }

  nextStartAt(now: number): number {
    const { opening } = this;
    if (!opening) return this.allowance > 0 ? now : Infinity;

    return this.probe || opening.probeCall || this.signal.aborted ? Infinity : opening.schedule.nextCallAt;
  }

  /** Returns for how long the breaker has been open since `time`, which is in epoch milliseconds. */
  timeOpenSince(time: number): number {
    return this.pastOpenings.reduce((sum, { from, to }) => sum + Math.max(0, to - Math.max(from, time)), 0);
  }

  onCallStarted(): CallPosition {
    const call = this.detector.startCall();

    if (this.opening) this.opening.probeCall = call;
    else this.allowance--;

    return call;
  }

  /** `succeeded` holds the entries that the handler has processed. A batch may have those and a failure too. */
  onCallEnded(call: CallPosition, succeeded: readonly Entry[], hasFailed: boolean): void {
    const { opening, detector } = this;
    const evidence = succeeded.filter((entry) => detector.isEvidence(entry));

    // Judging the failure may take a while, and a free slot must not start the next probe meanwhile.
    if (hasFailed && opening?.probeCall === call) opening.schedule.pause();

    if (opening) return this.onCallEndedWhileOpen(opening, call, evidence);
    if (evidence.length > 0) detector.onSuccess(call, evidence);
    if (call.number <= this.changedAfterCall || this.allowance === Infinity) return;

    this.allowance += RAMP_FACTOR;
    this.onChange();
  }

  /** Calls the `probe` function, if there is one. A probe that passes counts as a successful call. */
  async checkProbe(): Promise<ProbeFailure> {
    if (!this.probe) return undefined;

    const call = this.detector.startCall();
    const failure = await this.probe.check();

    if (!failure && !this.opening) this.detector.onSuccess(call, []);
    return failure;
  }

  /**
   * Opens the breaker, or backs off if it is open already. `isCertain` means that `isOutage` or `probe` has said so,
   * and `isNewRecord` that the record has not failed before.
   */
  onOutage(call: CallPosition, error: unknown, isCertain: boolean, isNewRecord: boolean): void {
    if (this.signal.aborted) return;

    if (!this.opening) {
      const schedule = new ProbeSchedule(this.settings, () => void this.check());

      this.opening = {
        openedAt: Date.now(),
        schedule,
        waitingJobs: new Set(),
        probeCall: undefined,
        isConfirmed: isCertain,
        successes: 0,
      };
      this.changedAfterCall = this.detector.latestCall;
      this.detector.excuseAll();
      this.reporter.opened(error);
    } else if (call.number > this.changedAfterCall) {
      this.opening.schedule.onCallFailed(isCertain || hasCode(error, 'CALL_TIMED_OUT'));
      this.opening.isConfirmed ||= isNewRecord;
      if (isNewRecord) this.opening.successes = Math.max(0, this.opening.successes - COST_OF_FAILURE);
      this.reporter.stillOpen(error);
    }
  }

  /** Delays the next probe, because an error has named a delay. */
  waitAtLeast(delayMs: number): void {
    this.opening?.schedule.waitAtLeast(delayMs);
  }

  /** Runs a failed job again: not before `delayMs`, and not before the breaker has closed or chosen it as a probe. */
  postpone(job: Job, delayMs: number): void {
    job.notBefore = performance.now() + delayMs;
    job.rerun(this.opening ? Infinity : delayMs);
    this.opening?.waitingJobs.add(job);
  }

  stop(): void {
    this.lifetime.abort(closedError('listener'));
    this.opening?.schedule.stop();
    this.reporter.reset();
  }

  private onCallEndedWhileOpen(opening: Opening, call: CallPosition, evidence: readonly Entry[]): void {
    const { detector } = this;
    const isProbe = opening.probeCall === call;

    if (isProbe) {
      opening.probeCall = undefined;
      this.onChange();
    }

    // A call that started before the breaker opened may have been past its last request when the outage began. It
    // does not close the breaker, and is ignored once the outage is confirmed.
    if (evidence.length === 0 || (!isProbe && opening.isConfirmed)) return;

    opening.successes += evidence.length;

    const isConvincing =
      opening.successes >= Math.min(detector.failingRecordCount - 1, CONVINCING_SUCCESSES) ||
      evidence.some((entry) => detector.hasFailedBefore(entry));

    if (isConvincing) detector.onSuccess(call, evidence);
    if (isConvincing && isProbe) this.close();
    else if (isProbe) opening.schedule.checkSoon();
  }

  private async check(): Promise<void> {
    const opening = this.opening!;

    if (this.probe) {
      const call = this.detector.startCall();
      const failure = await this.probe.check();
      if (this.signal.aborted) return;

      if (!failure) {
        this.detector.onSuccess(call, []);
        return this.close();
      }

      this.reporter.stillOpen(failure.error);
    } else if (!opening.probeCall) {
      // Without a failing record, as after a rebalance, nothing would ever show that the outage is over.
      if (!this.detector.hasFailingRecords) return this.close();

      retryOldest(opening.waitingJobs);
    }

    opening.schedule.scheduleCheck();
  }

  private close(): void {
    const { openedAt, schedule, waitingJobs } = this.opening!;
    if (this.signal.aborted) return;

    schedule.stop();
    if (this.pastOpenings.push({ from: openedAt, to: Date.now() }) > MAX_REMEMBERED_OPENINGS)
      this.pastOpenings.shift();

    this.opening = undefined;
    this.allowance = RAMP_FACTOR;
    this.changedAfterCall = this.detector.latestCall;

    for (const job of waitingJobs) job.skipBackOff();
    this.onChange();
    this.reporter.closed();
  }
}

/** Lets the oldest job run again. Jobs that a seek or a rebalance has discarded are dropped on the way. */
function retryOldest(jobs: Set<Job>): void {
  for (const job of jobs) {
    jobs.delete(job);
    if (job.skipBackOff()) return;
  }
}

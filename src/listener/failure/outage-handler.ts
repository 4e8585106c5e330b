import { abortable, settlesWithin } from '../../support/async.js';
import { isThenable } from '../../support/callbacks.js';
import { hasCode, messageOf } from '../../support/errors.js';
import type { CircuitBreaker } from '../limits/circuit-breaker.js';
import type { UndecidedFailure } from '../limits/outage-detector.js';
import type { CallPosition, Entry } from '../scheduling/entry.js';
import type { ListenerSettings } from '../settings/listener-settings.js';
import { backOffAfter, isMalformed } from '../settings/retry-policy.js';
import { failureContext, isStillOwned, type FailureDependencies } from './failure-context.js';
import type { FailureReporter } from './failure-reporter.js';

/** The entries of one partition that failed together in a call. */
interface FailedCall {
  readonly call: CallPosition;
  readonly entries: readonly Entry[];
  readonly error: unknown;
}

/**
 * The first step for a failed call in a listener with a circuit breaker. It lets the failure through to the error
 * handler and the retry policy only if the record is at fault. Otherwise it postpones the record, which stays in its
 * place and spends no attempt.
 */
export class OutageHandler {
  private readonly settings: ListenerSettings;

  constructor(
    private readonly parts: FailureDependencies,
    private readonly breaker: CircuitBreaker,
    private readonly reporter: FailureReporter,
  ) {
    this.settings = parts.tier.settings;
  }

  /** Returns whether the entries were postponed. Never rejects. */
  async tryPostpone(failed: FailedCall): Promise<boolean> {
    const { call, entries, error } = failed;
    const { breaker, parts, settings } = this;
    const { detector } = breaker;
    const first = entries[0]!;

    if (isMalformed(error, first.raw) || !entries.some((entry) => isStillOwned(parts, entry))) return false;

    const isOutage = breaker.settings.isOutage ? await this.askIsOutage(error) : undefined;
    if (!(isOutage ?? settings.retry.isRetryable(error, first.raw))) return false;

    // A record gets into a retry topic only after it has been found bad.
    const isKnownBad = parts.tier.role === 'retry' || detector.isKnownBad(first);
    const failure =
      isKnownBad && !isOutage ? undefined : detector.onFailure(call, entries, isOutage === true);

    const needsProbe = breaker.settings.probe && !isOutage && !breaker.isOpen;
    const isCertain = isOutage ?? (needsProbe ? (await breaker.checkProbe()) !== undefined : false);

    const waitForOutage = (): true => this.postponeForOutage(failed, failure, isCertain);

    if (isCertain || breaker.isOpen) return waitForOutage();
    if (!failure || detector.isProvenBad(failure, call)) return this.blame(failure);
    if (detector.indicatesOutage) return waitForOutage();
    if (!detector.isAlone(failure)) return this.postponeUndecided(failure, error);
    if (entries.length > 1) return splitBatch(entries);

    return detector.tryAssumeBad() ? this.blame(failure) : waitForOutage();
  }

  /** Opens the breaker if it is not open yet, and lets the entries wait for it. */
  private postponeForOutage(
    { call, entries, error }: FailedCall,
    failure: UndecidedFailure | undefined,
    isCertain: boolean,
  ): true {
    const { breaker, parts, settings } = this;
    const first = entries[0]!;

    // A record that opens the breaker again and again, while others succeed, must not do so without a pause.
    const backOffMs = breaker.isOpen ? 0 : backOffAfter(++first.timesBlocked) / 2;
    const namedMs = settings.retry.namedDelay(error, failureContext(parts, first).attempts + 1) ?? 0;

    breaker.onOutage(call, error, isCertain, failure?.failedCalls === 1);
    breaker.waitAtLeast(namedMs);
    if (failure) breaker.detector.excuse(failure);

    return postpone(entries, Math.max(backOffMs, namedMs), false);
  }

  /** Retries a record of which it is not known yet whether it is bad. */
  private postponeUndecided(failure: UndecidedFailure, error: unknown): boolean {
    const { parts, settings, breaker } = this;
    const { entries, failedCalls, pendingAttempts } = failure;
    const first = entries[0]!;
    const none = { count: 0, firstFailedAt: Date.now() };
    const pending = pendingAttempts.get(first) ?? none;
    const attempts = failureContext(parts, first).attempts + pending.count + 1;

    // Where an attempt means a trip through a retry topic or the broker, this call is an extra one.
    const isAttempt = !parts.tier.chain && !parts.locks;
    const firstFailedAt = first.firstFailedAt ?? pending.firstFailedAt;
    const policyMs = isAttempt ? settings.retry.nextDelay({ error, attempts, firstFailedAt }) : undefined;

    const waitMs = failure.waitsUntil - performance.now();
    const backOffMs = Math.min(backOffAfter(failedCalls) / 2, waitMs > 0 ? waitMs : Infinity);
    const namedMs = settings.retry.namedDelay(error, attempts);

    // An earlier call would be refused, and the retry policy does not let the record block others for so long.
    const blocksOthers = parts.tier.chain !== undefined || settings.parallel.ordering === 'partition';
    const isTooLong =
      blocksOthers && policyMs === undefined && (namedMs ?? 0) > breaker.settings.loneRecordWaitMs;
    if (isTooLong && failedCalls === 1 && breaker.detector.failingRecordCount <= 1) return false;

    for (const entry of isAttempt ? entries : []) {
      const earlier = pendingAttempts.get(entry) ?? none;
      pendingAttempts.set(entry, { ...earlier, count: earlier.count + 1 });
    }

    // Where calls are scarce, as under a rate limit, the next one has to be for another record.
    first.lane.preferNewRecord();

    this.reporter.postponed({ entries, error, attempts });
    return postpone(entries, policyMs ?? namedMs ?? backOffMs, isAttempt);
  }

  /** Counts the attempts that a bad record has had while it was undecided. */
  private blame(failure: UndecidedFailure | undefined): false {
    if (failure) this.breaker.detector.markBad(failure);

    for (const [entry, { count, firstFailedAt }] of failure?.pendingAttempts ?? []) {
      entry.failures += count;
      entry.firstFailedAt ??= firstFailedAt;
    }

    failure?.pendingAttempts.clear();
    return false;
  }

  /** Returns undefined if `isOutage` does not decide, so that the calls are compared as they are without it. */
  private async askIsOutage(error: unknown): Promise<boolean | undefined> {
    const { id, kafka } = this.settings;
    const { isOutage, probeTimeoutMs } = this.breaker.settings;

    try {
      let result = isOutage!(error);

      if (isThenable(result)) {
        const pending = abortable(Promise.resolve(result), this.breaker.signal);
        if (!(await settlesWithin(pending, probeTimeoutMs))) throw new Error('It has not returned in time.');
        result = await pending;
      }

      // A function that tests for a driver's errors does not know klamm's timeout, which an outage may well cause.
      return !result && hasCode(error, 'CALL_TIMED_OUT') ? undefined : Boolean(result);
    } catch (thrown) {
      if (!this.breaker.signal.aborted)
        kafka.cluster.log.error(
          `isOutage of listener "${id}" failed: ${messageOf(thrown)}`,
          `${id} isOutage`,
        );
      return undefined;
    }
  }
}

/** Tries the first half of a batch alone. Its records are the only others that the bad one can be compared with. */
function splitBatch(entries: readonly Entry[]): true {
  entries[Math.floor(entries.length / 2)]!.startsBatch = true;
  return postpone(entries, 0, false);
}

/** Unless the call `isAttempt`, the next one has the same attempt number. */
function postpone(entries: readonly Entry[], delayMs: number, isAttempt: boolean): true {
  for (const entry of entries) {
    entry.outcome = { kind: 'postponed', delayMs };
    if (!isAttempt) entry.deliveries = Math.max(0, entry.deliveries - 1);
  }

  return true;
}

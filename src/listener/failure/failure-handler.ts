import { HANDLED, type Entry, type Outcome } from '../scheduling/entry.js';
import type { Job } from '../scheduling/job.js';
import { firstFailureTimeOf } from '../records/failure-headers.js';
import { copyOf } from '../records/record-copy.js';
import { channels } from '../../support/channels.js';
import type { ListenerSettings } from '../settings/listener-settings.js';
import { BatchRecordError, InfrastructureError } from '../errors/errors.js';
import { failureContext, failureEvent, isStillOwned, type FailureDependencies } from './failure-context.js';
import { OutageHandler } from './outage-handler.js';
import { Recovery } from './recovery.js';
import type { FailureReporter } from './failure-reporter.js';
import { toSafeError } from '../errors/safe-error.js';

const HANDLED_BY_ERROR_HANDLER: Outcome = { kind: 'handled', isByErrorHandler: true };

/**
 * Decides the next outcome of failed entries. It consults the circuit breaker first, then the `errorHandler` option,
 * then the retry policy, and finally `Recovery`.
 */
export class FailureHandler {
  private readonly settings: ListenerSettings;
  private readonly recovery: Recovery;
  private readonly outages: OutageHandler | undefined;

  constructor(
    private readonly parts: FailureDependencies,
    private readonly reporter: FailureReporter,
  ) {
    this.settings = parts.tier.settings;
    this.recovery = new Recovery(parts, reporter);
    this.outages = parts.breaker && new OutageHandler(parts, parts.breaker, reporter);
  }

  /** Handles the failed entries at the start of a job, which must be from one partition. Never rejects. */
  async handle(job: Job): Promise<void> {
    const { outcome } = job.entries[0]!;

    if (outcome?.kind === 'failed') {
      const { error, skipsErrorHandler, call } = outcome;
      const entries = job.takeWhile(
        (it) => it.outcome?.kind === 'failed' && Object.is(it.outcome.error, error),
      );

      if (call && (await this.outages!.tryPostpone({ call, entries, error }))) return;

      if (skipsErrorHandler) this.applyRetryPolicy(entries, error);
      else await this.onFailedAttempt(entries, error);
    }

    await this.recovery.recover(job.takeWhile((entry) => entry.outcome?.kind === 'needs-recovery'));
  }

  private async onFailedAttempt(entries: readonly Entry[], error: unknown): Promise<void> {
    for (const entry of entries) entry.failures++;

    if (!this.settings.errorHandler || !entries.some((entry) => isStillOwned(this.parts, entry)))
      return this.applyRetryPolicy(entries, error);

    try {
      await this.callErrorHandler(entries, error);
      for (const entry of entries) entry.outcome = HANDLED_BY_ERROR_HANDLER;
    } catch (thrown) {
      const next = toSafeError(thrown);

      for (const entry of entries) entry.reset();
      if (!(next instanceof InfrastructureError)) return this.applyRetryPolicy(entries, next);

      // Serializing the error handler's result failed because of an outage. Repeat the attempt without counting it.
      for (const entry of entries) {
        entry.failures--;
        entry.blockedBy = { error: next };
      }
    }
  }

  /** With `sendTo`, the error handler's return value is sent as the result. */
  private async callErrorHandler(entries: readonly Entry[], error: unknown): Promise<void> {
    const { errorHandler, responder } = this.settings;
    const records = entries.map(({ raw }) => copyOf(raw));
    const context = { ...failureContext(this.parts, entries[0]!), record: records[0]!, records };
    const returned = await errorHandler!(error, context);

    await responder?.addOutputsOfErrorHandler(entries, returned).catch((cause: unknown) => {
      throw cause instanceof BatchRecordError ? cause.cause : cause;
    });
  }

  /** Called at an entry's first failure. Its record may have failed before, in another topic or an earlier delivery. */
  private firstFailureTime({ raw }: Entry, attempts: number): number {
    const earlier =
      this.parts.tier.role === 'retry'
        ? firstFailureTimeOf(raw)
        : this.settings.retry.firstFailures?.onFailure(raw, attempts);

    return earlier ?? Date.now();
  }

  /** Decides for each entry separately, because the records of a batch may have had different numbers of attempts. */
  private applyRetryPolicy(entries: readonly Entry[], error: unknown): void {
    const { parts, settings } = this;
    const { retry, recover, responder } = settings;
    const isRetryable = retry.isRetryable(error, entries[0]!.raw);
    const retried: Entry[] = [];

    // Skip records whose partition or lock was lost. The abort may be what made the call fail.
    for (const entry of entries.filter((it) => isStillOwned(parts, it))) {
      const { attempts } = failureContext(parts, entry);
      const since = (entry.firstFailedAt ??= this.firstFailureTime(entry, attempts));

      // An outage does not count towards `giveUpAfterMs`.
      const firstFailedAt = since + (parts.breaker?.timeOpenSince(since) ?? 0);
      const delayMs = isRetryable ? retry.nextDelay({ error, attempts, firstFailedAt }) : undefined;
      const canRetry = delayMs !== undefined;
      const hasErrorReply = (retry.isDefault || !canRetry) && responder?.addErrorReply(entry, error) === true;

      if (hasErrorReply && recover === undefined) {
        entry.outcome = HANDLED;
        this.reporter.repliedWithError(entry, error);
      } else if (canRetry && !parts.tier.chain) {
        entry.outcome = { kind: 'redeliver', delayMs };
        retried.push(entry);
        channels.retry.publish({
          ...failureEvent(parts, entry, error),
          via: parts.locks ? 'release' : 'in-place',
        });
      } else {
        entry.outcome = { kind: 'needs-recovery', error, delayMs };
      }
    }

    if (retried.length === 0) return;

    const failed = { entries: retried, error, attempts: failureContext(parts, retried[0]!).attempts };
    if (parts.locks) this.reporter.released(failed);
    else this.reporter.retrying(failed, retry.isUnlimited(error));
  }
}

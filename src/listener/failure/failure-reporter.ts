import { labelOf } from '../../client/common/topic-partition.js';
import { KafkaError, messageOf, toKafkaError } from '../../support/errors.js';
import type { Log } from '../../support/log.js';
import { shortReasonOf } from '../errors/safe-error.js';
import type { Entry } from '../scheduling/entry.js';
import { describeRecord } from '../records/describe-record.js';
import { copyOf } from '../records/record-copy.js';
import type { EventNotifier } from '../callbacks/events.js';

/** One or two consecutive failures are normal, and should not fail a readiness probe. */
const UNHEALTHY_AFTER_FAILURES = 3;

const HOW_TO_PROCEED =
  "To get past it, fix the cause, set recover to deadLetter() or 'skip', or seek beyond it.";

/** Records of one partition that failed together. */
export interface FailedRecords {
  readonly entries: readonly Entry[];
  readonly error: unknown;
  readonly attempts: number;
}

/** Reports what happens to failed records: in the log, as `error` events, and as problems in `health()`. */
export class FailureReporter {
  constructor(
    private readonly id: string,
    private readonly log: Log,
    private readonly notify: EventNotifier,
  ) {}

  callFailed(entry: Entry, attempt: number, error: unknown): void {
    this.notify('error', { error, isFatal: false, record: copyOf(entry.raw), attempt });

    const hasFailed = entry.outcome?.kind === 'failed' || entry.blockedBy !== undefined;
    if (!hasFailed || !entry.isRemoved || entry.lane.isAborted) return;

    const failed = { entries: [entry], error, attempts: entry.failures + 1 };
    const consequence = 'It is not tried again, since an ack or a seek has put it behind.';
    this.warn(failed, 'drops', this.toError('RECORD_FAILED', failed, consequence).message);
  }

  retrying(failed: FailedRecords, isUnlimited: boolean): void {
    const consequence = `It is tried again, and what follows it waits.${isUnlimited ? ` ${HOW_TO_PROCEED}` : ''}`;
    const problem = this.toError('RECORD_STUCK', failed, consequence);

    if (isUnlimited && failed.attempts >= UNHEALTHY_AFTER_FAILURES) addHealthProblem(failed, problem);
    this.warn(failed, 'retries', problem.message);
  }

  /**
   * Reports a failed write, transaction or recovery. `attempts` is the number of times that these entries were blocked.
   */
  blocked(failed: FailedRecords): void {
    const { outcome, failures, deliveries, raw } = failed.entries[0]!;

    if (outcome?.kind === 'needs-recovery' || outcome?.kind === 'recovered')
      return this.recoveryFailed({ ...failed, error: outcome.error, attempts: failures }, failed.error);

    // `callFailed` has emitted the `error` event for the first failure. A write is retried without a call, so the
    // events for later failures are emitted here.
    if (outcome && failed.attempts > 1)
      this.notify('error', {
        error: failed.error,
        isFatal: false,
        record: copyOf(raw),
        attempt: deliveries || 1,
      });

    const consequence = 'It is tried again, without counting as a failure.';
    const problem = this.toError(toKafkaError(failed.error).code, failed, consequence);

    if (failed.attempts >= UNHEALTHY_AFTER_FAILURES) addHealthProblem(failed, problem);
    this.warn(failed, 'retries', problem.message);
  }

  postponed(failed: FailedRecords): void {
    const consequence = 'It is tried again, until other calls show whether it is bad or something is down.';
    this.warn(failed, 'retries', this.toError('RECORD_FAILED', failed, consequence).message);
  }

  released(failed: FailedRecords): void {
    this.warn(
      failed,
      'retries',
      this.toError('RECORD_FAILED', failed, 'It is released, for any member to try.').message,
    );
  }

  retriesExhausted(failed: FailedRecords): void {
    const consequence = `It is not tried again, and what follows it waits. ${HOW_TO_PROCEED}`;
    const problem = this.toError('RECORD_STUCK', failed, consequence);

    addHealthProblem(failed, problem);
    this.log.error(problem.message);
  }

  /** `describeAction` receives a description of the record, and returns what was done with it. */
  recovered({ raw }: Entry, error: unknown, describeAction: (what: string) => string): void {
    this.log.warn(
      `Listener "${this.id}" ${describeAction(describeRecord(raw))}: ${messageOf(error)}`,
      `${this.id} recovered ${labelOf(raw)}`,
    );
  }

  nackedTooLate({ raw }: Entry): void {
    this.log.warn(
      `Listener "${this.id}" ignores a nack() for ${describeRecord(raw)}, whose handler had returned. Await the work, or use a manual ackMode.`,
      `${this.id} nacks`,
    );
  }

  repliedWithError({ raw }: Entry, error: unknown): void {
    this.log.warn(
      `Listener "${this.id}": the request at ${describeRecord(raw)} was answered with an error: ${messageOf(error)}`,
      `${this.id} replies`,
    );
  }

  toError(
    code: string,
    failed: FailedRecords,
    consequence: string,
    options = { cause: failed.error },
  ): KafkaError {
    const { entries, error, attempts } = failed;
    const what = `${entries.length > 1 ? `${entries.length} records from ` : ''}${describeRecord(entries[0]!.raw)}`;
    const reason = shortReasonOf(error);

    return new KafkaError(
      code,
      `Listener "${this.id}" failed on ${what} (attempt ${attempts}): ${reason}. ${consequence}`,
      options,
    );
  }

  private recoveryFailed(failed: FailedRecords, cause: unknown): void {
    const consequence = `Its recovery failed too, and is tried again: ${messageOf(cause)}`;
    const problem = this.toError('RECOVERY_FAILED', failed, consequence, { cause });

    addHealthProblem(failed, problem);
    this.notify('error', { error: problem, isFatal: false, record: copyOf(failed.entries[0]!.raw) });
    this.warn(failed, 'recovers', problem.message);
  }

  private warn({ entries }: FailedRecords, category: string, message: string): void {
    this.log.warn(message, `${this.id} ${category} ${entries[0]!.lane.source.label}`);
  }
}

/** Shows the problem in `health()` until the first unfinished one of these entries is finished. */
function addHealthProblem({ entries }: FailedRecords, problem: KafkaError): void {
  const entry = entries.find(({ isRemoved }) => !isRemoved);
  entry?.lane.setProblem(entry, problem);
}

import type { FailureReporter } from '../failure/failure-reporter.js';
import { backOffAfter } from '../settings/retry-policy.js';
import type { Entry } from '../scheduling/entry.js';
import { Job } from '../scheduling/job.js';
import type { MemberParts } from './member.js';

const NO_JOBS: readonly Job[] = [];

/** The one place where a record is finished. It applies outcomes, and never before the record's outputs are durable. */
export class Finisher {
  constructor(
    private readonly parts: MemberParts,
    private readonly reporter: FailureReporter,
  ) {}

  /**
   * Finishes the records that can be, and schedules the rest as one job for each partition, so that those without
   * a bad record are not held up by it. Gives the jobs that need the failure handler first.
   */
  applyOutcomes(job: Job): readonly Job[] {
    let isAllDone = true;

    for (const entry of job.entries) {
      if (!entry.blockedBy && !entry.hasPendingOutputs) this.applyOutcome(entry);
      isAllDone &&= entry.isDone;
    }

    if (!isAllDone) return job.split().filter((part) => !this.tryReschedule(part));

    for (const head of job.heads) head.lane.endTurn(head, job.key);
    return NO_JOBS;
  }

  /** For `ack()` and `reject()`, with which the user's code says that it is done with these records. */
  finishNow(entries: readonly Entry[], type: 'accept' | 'reject'): void {
    for (const entry of entries) this.finish(entry, type);
    for (const lane of new Set(entries.map((entry) => entry.lane))) lane.wake();
  }

  /** For a `nack()` after the call. Its job has given up its turn, so the records queue for a new one. */
  redeliverLater(entries: readonly Entry[], key: string | undefined, delayMs: number): void {
    if (this.parts.locks) {
      for (const entry of entries) this.releaseOrRecover(entry, delayMs);
      return;
    }

    for (const lane of new Set(entries.map((entry) => entry.lane))) {
      const job = Job.of(
        entries.filter((entry) => entry.lane === lane),
        key,
      );

      for (const entry of job.entries) entry.reset();
      job.notBefore = performance.now() + delayMs;
      if (lane.tryTakeTurn(job)) job.rerun();
    }
  }

  private applyOutcome(entry: Entry): void {
    const { outcome } = entry;
    const { locks } = this.parts;

    if (outcome?.kind === 'handled') return this.finish(entry, 'accept');

    if (outcome?.kind === 'recovered') {
      outcome.onFinished?.();
      return this.finish(entry, 'reject');
    }

    // In a consumer group, a record that is not finished stays in its lane. In a share group it goes back to the broker.
    if (!locks || entry.isDone) return;

    if (!locks.isOurs(entry.raw)) entry.lane.remove(entry);
    else if (outcome?.kind === 'unacked') locks.awaitAck(entry);
    else if (outcome?.kind === 'redeliver') this.releaseOrRecover(entry, outcome.delayMs);
    else if (outcome?.kind === 'stuck') this.release(entry, 0);
  }

  private finish(entry: Entry, type: 'accept' | 'reject'): void {
    if (!removeFromLane(entry)) return;

    if (entry.hasPassedFilter) this.parts.tier.settings.filter?.forget(entry.raw);
    this.parts.acknowledger.acknowledge(entry, type);
  }

  /** The broker drops a record that is released at its last delivery, so that one is recovered instead. */
  private releaseOrRecover(entry: Entry, delayMs: number): void {
    const { locks } = this.parts;
    if (!locks!.isLast(entry.raw)) return this.release(entry, delayMs);

    entry.reset();
    locks!.markForRecovery(entry.raw, 'had a nack()');
  }

  private release(entry: Entry, delayMs: number): void {
    if (removeFromLane(entry)) this.parts.locks!.releaseAfter(entry.raw, delayMs);
  }

  /** The job's first record decides what comes next. Gives false if that is the failure handler. */
  private tryReschedule(job: Job): boolean {
    const first = job.entries[0]!;
    const { outcome, blockedBy, lane } = first;

    for (const entry of job.entries) entry.blockedBy = undefined;
    if (lane.isAborted) return true;

    if (blockedBy) {
      this.reporter.blocked({ entries: job.entries, error: blockedBy.error, attempts: ++first.timesBlocked });
      job.rerun(backOffAfter(first.timesBlocked));
    } else if (first.hasPendingOutputs || !outcome) {
      job.rerun();
    } else if (outcome.kind === 'redeliver') {
      for (const entry of job.entries) if (entry.outcome?.kind === 'redeliver') entry.reset();
      job.rerun(outcome.delayMs);
    } else {
      // A held job keeps its turn, which holds up what is ordered behind it until a seek or a rebalance.
      return outcome.kind === 'stuck';
    }

    return true;
  }
}

/** A call that was told to give up may have left its work half done, whatever it says. */
function removeFromLane(entry: Entry): boolean {
  return !entry.lane.isAborted && entry.lane.remove(entry);
}

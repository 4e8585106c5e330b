import type { FailureReporter } from '../failure/failure-reporter.js';
import { backOffAfter } from '../settings/retry-policy.js';
import type { Entry } from '../scheduling/entry.js';
import { Job } from '../scheduling/job.js';
import type { MemberParts } from './member-parts.js';

const NO_JOBS: readonly Job[] = [];

/**
 * Applies the outcomes of entries. This is the only place where a record is finished, that is, removed from its lane
 * and acknowledged. An outcome is never applied before the entry's outputs are durable.
 */
export class Finisher {
  constructor(
    private readonly parts: MemberParts,
    private readonly reporter: FailureReporter,
  ) {}

  /**
   * Finishes the entries that are ready. The rest are rescheduled as one job for each partition, so that a bad record
   * does not delay other partitions. Returns the jobs that must go to the failure handler first.
   */
  applyOutcomes(job: Job): readonly Job[] {
    let isAllDone = true;

    for (const entry of job.entries) {
      if (!entry.blockedBy && !entry.hasPendingOutputs) this.applyOutcome(entry);
      isAllDone &&= entry.isRemoved;
    }

    if (!isAllDone) return job.split().filter((part) => !this.tryReschedule(part));

    for (const head of job.heads) head.lane.endTurn(head, job.key);
    return NO_JOBS;
  }

  /**
   * Finishes entries without waiting for an outcome, because the handler has called `ack()`, `reject()`, or `nack()`
   * for a later record of the batch.
   */
  finishNow(entries: readonly Entry[], type: 'accept' | 'reject'): void {
    for (const entry of entries) this.finish(entry, type);
    for (const lane of new Set(entries.map((entry) => entry.lane))) lane.wake();
  }

  /**
   * Handles a `nack()` that comes after the handler has returned. The original job has ended its turn, so the entries
   * get a new job.
   */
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

    // In a consumer group, an unfinished record stays in its lane. In a share group, it may have to be released to the
    // broker.
    if (!locks || entry.isRemoved) return;

    if (!locks.isHeld(entry.raw)) entry.lane.remove(entry);
    else if (outcome?.kind === 'unacked') locks.awaitAck(entry);
    else if (outcome?.kind === 'redeliver') this.releaseOrRecover(entry, outcome.delayMs);
    else if (outcome?.kind === 'stuck') this.release(entry, 0);
  }

  private finish(entry: Entry, type: 'accept' | 'reject'): void {
    if (!removeFromLane(entry)) return;

    if (entry.hasPassedFilter) this.parts.tier.settings.filter?.forget(entry.raw);
    this.parts.acknowledger.acknowledge(entry, type);
  }

  /**
   * Releases a record of a share group. The broker discards a record that is released on its last delivery, so such a
   * record goes to recovery instead.
   */
  private releaseOrRecover(entry: Entry, delayMs: number): void {
    const { locks } = this.parts;
    if (!locks!.isLastDelivery(entry.raw)) return this.release(entry, delayMs);

    entry.reset();
    locks!.markForRecovery(entry.raw, 'had a nack()');
  }

  private release(entry: Entry, delayMs: number): void {
    if (removeFromLane(entry)) this.parts.locks!.releaseAfter(entry.raw, delayMs);
  }

  /**
   * Reschedules a job according to its first entry. Returns false if the job must go to the failure handler instead.
   */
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
    } else if (outcome.kind === 'postponed') {
      this.postpone(job, outcome.delayMs);
    } else {
      // A stuck job keeps its turn, which blocks the records ordered after it until a seek or a rebalance.
      return outcome.kind === 'stuck';
    }

    return true;
  }

  /**
   * Without ordering, the records of a batch that come after the failed ones continue as a job of their own. They may be
   * the only ones that the circuit breaker can compare the failure with.
   */
  private postpone(job: Job, delayMs: number): void {
    const { breaker, locks, tier } = this.parts;
    const failed = job.takeWhile(({ outcome }) => outcome?.kind === 'postponed');
    const others = tier.settings.parallel.ordering === 'none' ? job.entries.slice(failed.length) : [];
    const waiting = others.length > 0 ? Job.of(failed) : job;

    for (const entry of job.entries) if (entry.outcome?.kind === 'postponed') entry.reset();
    breaker!.postpone(waiting, delayMs);
    locks?.onPostponed(waiting);
    if (others.length === 0) return;

    const rest = Job.of(others);
    if (others[0]!.lane.tryTakeTurn(rest)) rest.rerun();
  }
}

/**
 * Returns whether the entry was removed. Entries of an aborted lane never are: the handler may have left its work half
 * done, even if it returned normally.
 */
function removeFromLane(entry: Entry): boolean {
  return !entry.lane.isAborted && entry.lane.remove(entry);
}

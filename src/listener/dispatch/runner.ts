import { isProcessingObserved, Processing } from '../../client/consumer/processing.js';
import { ConfigError } from '../../support/errors.js';
import { ignore } from '../../support/async.js';
import { isThenable } from '../../support/callbacks.js';
import { FailureHandler } from '../failure/failure-handler.js';
import { dueTimeOf } from '../records/failure-headers.js';
import { Reporter } from '../failure/failure-reporter.js';
import { identityOf, type ListenerSettings } from '../settings/listener-settings.js';
import { Call, type CallHost } from './call.js';
import { UNACKED } from '../scheduling/entry.js';
import { Finisher } from './finisher.js';
import { Invoker } from './invoker.js';
import type { Job } from '../scheduling/job.js';
import type { MemberParts } from './member.js';
import { setOutcomesOfReturn, setOutcomesOfThrow, toCallFailure, type CallFailure } from './outcomes.js';
import { OutputWriter } from './output-writer.js';

/** A promise only if there is something to wait for. It never rejects. */
type Work = Promise<void> | undefined;

/**
 * Takes a job through its steps: the call gives each record an outcome, its outputs are written, and the finisher
 * applies the outcome. A record that has failed gets its next outcome from the failure handler, and goes the same way.
 */
export class Runner implements CallHost {
  private readonly settings: ListenerSettings;
  private readonly report: Reporter;
  private readonly invoker: Invoker;
  private readonly writer: OutputWriter;
  private readonly failures: FailureHandler;
  private readonly finisher: Finisher;

  constructor(readonly parts: MemberParts) {
    const { settings } = parts.tier;

    this.settings = settings;
    this.report = new Reporter(settings.id, settings.kafka.cluster.log, parts.host.notify);
    this.writer = new OutputWriter(parts);
    this.invoker = new Invoker(parts, this.writer);
    this.failures = new FailureHandler(parts, this.report);
    this.finisher = new Finisher(parts, this.report);
  }

  execute(job: Job): Work {
    const work = this.run(job);
    if (this.settings.ackMode !== 'record') return work;

    const commit = (): Promise<void> => this.parts.acknowledger.tryCommitNow();
    return work ? work.then(commit) : commit();
  }

  /** An ack for a delivery that a rebalance or a seek has overtaken does nothing. */
  ack(call: Call): Promise<void> {
    const { id, isManual, ackMode } = this.settings;

    // A dead-letter handler needs no ack, but may be written like the manual listener that it serves.
    if (!isManual && this.parts.tier.role !== 'dlt')
      throw new ConfigError(`ack() needs ackMode 'manual' or 'manualImmediate' on listener "${id}".`);

    if (call.isDecided || call.delivered.every((entry) => entry.isDone)) return Promise.resolve();

    this.finisher.finishNow(call.delivered, 'accept');
    if (ackMode === 'manual') return Promise.resolve();

    // Whoever does not await it should not crash for a commit that the next one makes up for.
    const commit = this.parts.acknowledger.commitNow();
    commit.catch(ignore);
    return commit;
  }

  nack(call: Call, delayMs: number, index: number): void {
    const { transactional, outputSource } = this.settings;

    if (transactional)
      throw new ConfigError('nack() cannot end a transaction. Throw from the handler instead.');
    if (call.isDecided) return;

    call.nacked = { delayMs, index };

    // With `sendTo`, the records before `index` have to wait for their results.
    if (!outputSource) this.finisher.finishNow(call.delivered.slice(0, index), 'accept');
    if (!call.isOver) return;

    const unacked = call.delivered.filter(({ isDone, outcome }) => !isDone && outcome === UNACKED);
    if (!this.settings.isManual) this.report.nackedTooLate(call.delivered[0]!);
    this.finisher.redeliverLater(unacked, call.job.key, delayMs);
  }

  reject(call: Call): void {
    if (!this.parts.locks)
      throw new ConfigError(`reject() needs the option share on listener "${this.settings.id}".`);
    if (!call.isDecided) this.finisher.finishNow(call.delivered, 'reject');
  }

  private run(job: Job): Work {
    const { locks, priorAttempts } = this.parts;
    const first = job.entries[0]!;

    locks?.claim(job);

    // While the job waited, an ack or a lost lock has taken some of its records.
    if (job.entries.some(({ isDone }) => isDone)) {
      for (const part of job.split()) part.rerun();
      return undefined;
    }

    if (first.outcome) return this.handleFailures([job]);

    const waitMs = this.timeUntilDue(job);

    if (waitMs > 0) {
      job.rerun(waitMs);
      return undefined;
    }

    first.deliveries = Math.max(first.deliveries, first.failures) + 1;

    const call = new Call(job, first.deliveries + priorAttempts(first.raw), this);
    return isProcessingObserved() ? this.attemptObserved(call) : this.attempt(call);
  }

  private timeUntilDue({ notBefore, entries }: Job): number {
    const afterNack = notBefore && notBefore - performance.now();
    return this.parts.tier.role === 'retry'
      ? Math.max(afterNack, dueTimeOf(entries[0]!.raw) - Date.now())
      : afterNack;
  }

  /** The writes, the user's error handler and the recovery all belong to the call's trace. */
  private attemptObserved(call: Call): Work {
    const { settings } = this;
    const records = call.job.entries.map(({ raw }) => raw);

    call.processing = Processing.start(identityOf(settings), settings.batch ? records : records[0]!, {
      listenerId: settings.id,
      attempt: call.attempt,
    });

    return call.processing.scope(() => this.attempt(call));
  }

  private attempt(call: Call): Work {
    let result: unknown;

    try {
      result = this.invoker.invoke(call);
      if (isThenable(result)) {
        return Promise.resolve(result).then(
          () => this.onReturn(call),
          (thrown: unknown) => this.onThrow(call, thrown),
        );
      }
    } catch (thrown) {
      return this.onThrow(call, thrown);
    }

    return this.onReturn(call);
  }

  private onReturn(call: Call): Work {
    call.end();
    setOutcomesOfReturn(call, this.settings);
    return this.writeAndApply(call, undefined);
  }

  private onThrow(call: Call, thrown: unknown): Work {
    const failure = toCallFailure(call, thrown);

    call.hasFailed = true;
    call.end();
    setOutcomesOfThrow(call, failure, this.settings);
    if (call.hasSought) this.parts.transactor?.undoSeek(call.delivered, failure.error);

    return this.writeAndApply(call, failure);
  }

  /** A call's transaction has written its outputs. If the filter kept nothing there was none, and the offsets need one. */
  private writeAndApply(call: Call, failure: CallFailure | undefined): Work {
    const { outputSource, transactional } = this.settings;
    const needsWrite = transactional ? call.delivered.length === 0 : outputSource !== undefined;
    if (!needsWrite) return this.apply(call, failure);

    return this.writer.write(call.job).then(() => this.apply(call, failure ?? writeFailureOf(call)));
  }

  private apply(call: Call, failure: CallFailure | undefined): Work {
    call.processing?.end(failure ? 'failed' : 'done', failure?.thrown);

    if (failure) {
      const entry = failure.culprit ?? call.delivered[0] ?? call.covered[0]!;
      this.report.callFailed(entry, call.attempt, failure.error);
    }

    const failed = this.finisher.apply(call.job);
    return failed.length > 0 ? this.handleFailures([...failed]) : undefined;
  }

  /** Also resumes a job whose outputs are still to be written. */
  private async handleFailures(jobs: Job[]): Promise<void> {
    for (const job of jobs) {
      await this.failures.handle(job);
      await this.writer.write(job);
      jobs.push(...this.finisher.apply(job));
    }
  }
}

function writeFailureOf({ delivered }: Call): CallFailure | undefined {
  for (const culprit of delivered) {
    const failure = culprit.outcome?.kind === 'failed' ? culprit.outcome : culprit.blockedBy;
    if (failure) return { culprit, thrown: failure.error, error: failure.error };
  }

  return undefined;
}

import { isProcessingObserved, ProcessingEvent } from '../../client/common/processing-event.js';
import { ConfigError } from '../../support/errors.js';
import { ignore } from '../../support/async.js';
import { isThenable } from '../../support/callbacks.js';
import { FailureHandler } from '../failure/failure-handler.js';
import { backOffTimestampOf } from '../records/failure-headers.js';
import { FailureReporter } from '../failure/failure-reporter.js';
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
type Completion = Promise<void> | undefined;

/**
 * Takes a job through its steps: the call gives each record an outcome, its outputs are written, and the finisher
 * applies the outcome. A record that has failed gets its next outcome from the failure handler, and goes the same way.
 */
export class Runner implements CallHost {
  private readonly settings: ListenerSettings;
  private readonly reporter: FailureReporter;
  private readonly invoker: Invoker;
  private readonly writer: OutputWriter;
  private readonly failureHandler: FailureHandler;
  private readonly finisher: Finisher;

  constructor(readonly parts: MemberParts) {
    const { settings } = parts.tier;

    this.settings = settings;
    this.reporter = new FailureReporter(settings.id, settings.kafka.cluster.log, parts.host.notify);
    this.writer = new OutputWriter(parts);
    this.invoker = new Invoker(parts, this.writer);
    this.failureHandler = new FailureHandler(parts, this.reporter);
    this.finisher = new Finisher(parts, this.reporter);
  }

  execute(job: Job): Completion {
    const completion = this.run(job);
    if (this.settings.ackMode !== 'record') return completion;

    const commit = (): Promise<void> => this.parts.acknowledger.tryCommitNow();
    return completion ? completion.then(commit) : commit();
  }

  /** An ack for a delivery that a rebalance or a seek has overtaken does nothing. */
  ack(call: Call): Promise<void> {
    const { id, isManual, ackMode } = this.settings;

    // A dead-letter handler needs no ack, but may be written like the manual listener that it serves.
    if (!isManual && this.parts.tier.role !== 'dlt')
      throw new ConfigError(`ack() needs ackMode 'manual' or 'manualImmediate' on listener "${id}".`);

    if (call.isNackedOrFailed || call.delivered.every((entry) => entry.isDone)) return Promise.resolve();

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
    if (call.isNackedOrFailed) return;

    call.nacked = { delayMs, index };

    // With `sendTo`, the records before `index` have to wait for their results.
    if (!outputSource) this.finisher.finishNow(call.delivered.slice(0, index), 'accept');
    if (!call.hasEnded) return;

    const unacked = call.delivered.filter(({ isDone, outcome }) => !isDone && outcome === UNACKED);
    if (!this.settings.isManual) this.reporter.nackedTooLate(call.delivered[0]!);
    this.finisher.redeliverLater(unacked, call.job.key, delayMs);
  }

  reject(call: Call): void {
    if (!this.parts.locks)
      throw new ConfigError(`reject() needs the option share on listener "${this.settings.id}".`);
    if (!call.isNackedOrFailed) this.finisher.finishNow(call.delivered, 'reject');
  }

  private run(job: Job): Completion {
    const { locks, priorAttempts } = this.parts;
    const first = job.entries[0]!;

    locks?.claim(job);

    // While the job waited, an ack or a lost lock has taken some of its records.
    if (job.entries.some(({ isDone }) => isDone)) {
      for (const part of job.split()) part.rerun();
      return undefined;
    }

    if (first.outcome) return this.handleFailures([job]);

    const waitMs = this.remainingDelayMs(job);

    if (waitMs > 0) {
      job.rerun(waitMs);
      return undefined;
    }

    first.deliveries = Math.max(first.deliveries, first.failures) + 1;

    const call = new Call(job, first.deliveries + priorAttempts(first.raw), this);
    return isProcessingObserved() ? this.attemptWithDiagnostics(call) : this.attempt(call);
  }

  private remainingDelayMs({ notBefore, entries }: Job): number {
    const afterNack = notBefore && notBefore - performance.now();
    return this.parts.tier.role === 'retry'
      ? Math.max(afterNack, backOffTimestampOf(entries[0]!.raw) - Date.now())
      : afterNack;
  }

  /** The writes, the user's error handler and the recovery all belong to the call's trace. */
  private attemptWithDiagnostics(call: Call): Completion {
    const { settings } = this;
    const records = call.job.entries.map(({ raw }) => raw);

    call.processing = ProcessingEvent.start(identityOf(settings), settings.batch ? records : records[0]!, {
      listenerId: settings.id,
      attempt: call.attempt,
    });

    return call.processing.scope(() => this.attempt(call));
  }

  private attempt(call: Call): Completion {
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

  private onReturn(call: Call): Completion {
    call.end();
    setOutcomesOfReturn(call, this.settings);
    return this.writeAndFinish(call, undefined);
  }

  private onThrow(call: Call, thrown: unknown): Completion {
    const failure = toCallFailure(call, thrown);

    call.hasFailed = true;
    call.end();
    setOutcomesOfThrow(call, failure, this.settings);
    if (call.didSeek) this.parts.transactor?.undoSeek(call.delivered, failure.error);

    return this.writeAndFinish(call, failure);
  }

  /** A call's transaction has written its outputs. If the filter kept nothing there was none, and the offsets need one. */
  private writeAndFinish(call: Call, failure: CallFailure | undefined): Completion {
    const { outputSource, transactional } = this.settings;
    const needsWrite = transactional ? call.delivered.length === 0 : outputSource !== undefined;
    if (!needsWrite) return this.finishCall(call, failure);

    return this.writer.write(call.job).then(() => this.finishCall(call, failure ?? writeFailureOf(call)));
  }

  private finishCall(call: Call, failure: CallFailure | undefined): Completion {
    call.processing?.end(failure ? 'failed' : 'done', failure?.thrown);

    if (failure) {
      const entry = failure.culprit ?? call.delivered[0] ?? call.attempted[0]!;
      this.reporter.callFailed(entry, call.attempt, failure.error);
    }

    const failed = this.finisher.applyOutcomes(call.job);
    return failed.length > 0 ? this.handleFailures([...failed]) : undefined;
  }

  /** Also resumes a job whose outputs are still to be written. */
  private async handleFailures(jobs: Job[]): Promise<void> {
    for (const job of jobs) {
      await this.failureHandler.handle(job);
      await this.writer.write(job);
      jobs.push(...this.finisher.applyOutcomes(job));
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

import { isProcessingObserved, ProcessingEvent } from '../../client/common/processing-event.js';
import { ConfigError } from '../../support/errors.js';
import { ignore } from '../../support/async.js';
import { isThenable } from '../../support/callbacks.js';
import { FailureHandler } from '../failure/failure-handler.js';
import { FailureReporter } from '../failure/failure-reporter.js';
import { identityOf, type ListenerSettings } from '../settings/listener-settings.js';
import { Call, type CallHost } from './call.js';
import { UNACKED, type Entry } from '../scheduling/entry.js';
import { Finisher } from './finisher.js';
import { Invoker } from './invoker.js';
import type { Job } from '../scheduling/job.js';
import type { MemberParts } from './member-parts.js';
import { setOutcomesOfReturn, setOutcomesOfThrow, toCallFailure, type CallFailure } from './outcomes.js';
import { OutputWriter } from './output-writer.js';
import { delayUntilDue } from './retry-delay.js';

/** Undefined if the work completed synchronously, and otherwise a promise that never rejects. */
type Completion = Promise<void> | undefined;

/**
 * Executes the jobs that the scheduler starts, in three steps: `Invoker` calls the handler, which gives each entry an
 * outcome; `OutputWriter` writes the outputs; and `Finisher` applies the outcomes. For an entry that has failed,
 * `FailureHandler` replaces the first step.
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

  /** Does nothing for records that a rebalance or a seek has discarded since their delivery. */
  ack(call: Call): Promise<void> {
    const { id, isManual, ackMode } = this.settings;

    // A dead-letter handler needs no ack, but may call `ack()` like the manual listener that it belongs to.
    if (!isManual && this.parts.tier.role !== 'dlt')
      throw new ConfigError(`ack() needs ackMode 'manual' or 'manualImmediate' on listener "${id}".`);

    call.onAcknowledged();
    if (call.isNackedOrFailed || call.delivered.every((entry) => entry.isRemoved)) return Promise.resolve();

    this.finisher.finishNow(call.delivered, 'accept');
    if (ackMode === 'manual') return Promise.resolve();

    // Avoid an unhandled rejection if the handler does not await the ack. The next commit covers the same offsets.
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

    // With `sendTo`, the records before `index` can be finished only after their results are written.
    if (!outputSource) this.finisher.finishNow(call.delivered.slice(0, index), 'accept');
    if (!call.hasEnded) return;

    call.onAcknowledged();

    const unacked = call.delivered.filter(({ isRemoved, outcome }) => !isRemoved && outcome === UNACKED);
    if (!this.settings.isManual) this.reporter.nackedTooLate(call.delivered[0]!);
    this.finisher.redeliverLater(unacked, call.job.key, delayMs);
  }

  reject(call: Call): void {
    if (!this.parts.locks)
      throw new ConfigError(`reject() needs the option share on listener "${this.settings.id}".`);
    call.onAcknowledged();
    if (!call.isNackedOrFailed) this.finisher.finishNow(call.delivered, 'reject');
  }

  private run(job: Job): Completion {
    const { locks, priorAttempts, rateLimiter, breaker } = this.parts;
    const first = job.entries[0]!;

    locks?.onJobStart(job);

    // While the job was waiting, some of its records were acknowledged or lost their lock. Run the rest as new jobs.
    if (job.entries.some(({ isRemoved }) => isRemoved)) {
      for (const part of job.split()) part.rerun();
      return undefined;
    }

    if (first.outcome) return this.handleFailures([job]);

    const waitMs = job.notBefore && job.notBefore - performance.now();

    if (waitMs > 0) {
      job.rerun(waitMs);
      return undefined;
    }

    if (this.parts.tier.role === 'retry' && delayUntilDue(job)) return undefined;

    first.deliveries = Math.max(first.deliveries, first.failures) + 1;

    const call = new Call(job, first.deliveries + priorAttempts(first.raw), this);

    rateLimiter?.reserve(call);
    if (breaker) call.position = breaker.onCallStarted();
    return isProcessingObserved() ? this.attemptWithDiagnostics(call) : this.attempt(call);
  }

  /**
   * Runs the attempt in a diagnostics scope, so that the writes, the error handler and the recovery belong to the
   * call's trace.
   */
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
    call.end(this.settings.isManual && !call.nacked && call.delivered.some((entry) => !entry.isRemoved));
    setOutcomesOfReturn(call, this.settings);
    return this.writeAndFinish(call, undefined);
  }

  private onThrow(call: Call, thrown: unknown): Completion {
    const failure = toCallFailure(call, thrown, this.settings);

    call.hasFailed = true;
    call.end();
    setOutcomesOfThrow(call, failure, this.settings);
    if (call.didSeek) this.parts.transactor?.undoSeek(call.delivered, failure.error);

    return this.writeAndFinish(call, failure);
  }

  /**
   * In a transactional listener, the call's own transaction has already written the outputs. The exception is a call
   * whose records were all filtered out: it had no transaction, and its offsets still need one.
   */
  private writeAndFinish(call: Call, failure: CallFailure | undefined): Completion {
    const { outputSource, transactional } = this.settings;

    this.parts.rateLimiter?.release(call);
    this.parts.breaker?.onCallEnded(call.position!, succeededIn(call, failure), failure !== undefined);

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

  /**
   * Runs the failure handler on each job, writes the resulting outputs, and applies the outcomes. It also retries jobs
   * that only have outputs left to write.
   */
  private async handleFailures(jobs: Job[]): Promise<void> {
    for (const job of jobs) {
      await this.failureHandler.handle(job);
      await this.writer.write(job);
      jobs.push(...this.finisher.applyOutcomes(job));
    }
  }
}

/** Returns the entries that the handler has processed without a failure or a nack. */
function succeededIn(call: Call, failure: CallFailure | undefined): readonly Entry[] {
  const { delivered, nacked, isAborted, hasHandlerResult, dropped } = call;
  if (isAborted || delivered[0]?.lane.isAborted || !(failure ? failure.culprit : hasHandlerResult)) return [];

  const end = failure ? delivered.indexOf(failure.culprit!) : nacked?.index;
  return delivered.slice(0, end).filter((entry) => !dropped?.has(entry));
}

function writeFailureOf({ delivered }: Call): CallFailure | undefined {
  for (const culprit of delivered) {
    const failure = culprit.outcome?.kind === 'failed' ? culprit.outcome : culprit.blockedBy;
    if (failure) return { culprit, thrown: failure.error, error: failure.error };
  }

  return undefined;
}

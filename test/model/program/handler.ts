/** A listener's handler, which does with each record what the scenario says. */
import { BatchRecordError, type BatchContext } from '../../../src/index.js';
import { isUnwritable, type Act } from '../scenario/scenario.js';
import { BusyError, Call, FatalError, isTimeout, UserError } from './call.js';
import { OutageError } from './dependency.js';
import type { ListenerProcess } from './listener-process.js';
import { Overrun } from './overrun.js';
import { ignore } from './process.js';
import type { RecordLike } from './world.js';

/** How long a call hangs in place of for ever, if enough such calls would keep the listener from going on. */
const LONG_HANG_MS = 2500;

/** After this many crashes, a record no longer extends the time that the run may take. */
const MAX_EXPECTED_CRASHES = 12;

type Steps<Result> = Generator<unknown, Result>;

/** Like an async function that awaits what `steps` yields, but synchronous if that is nothing. */
function drive<Result>(steps: Steps<Result>, step = steps.next()): Result | Promise<Result> {
  if (step.done) return step.value;

  return Promise.resolve(step.value).then(
    () => drive(steps, steps.next()),
    (error: unknown) => drive(steps, steps.throw(error)),
  );
}

/** Gives a result for each record. A pipeline's step has no context. */
export function handle(process: ListenerProcess, records: readonly RecordLike[], context?: BatchContext) {
  // Retries without a pause could otherwise go on in promise callbacks, where the clock has no say.
  if (process.world.clock.isCalledOff) return new Promise<never>(ignore);

  return drive(new Handling(process, records, context!).run());
}

class Handling {
  private readonly call: Call;
  private readonly results: (string | undefined)[];
  private readonly overrun: Overrun | undefined;
  private isDeferred: boolean | undefined;

  constructor(
    private readonly process: ListenerProcess,
    private readonly records: readonly RecordLike[],
    private readonly context: BatchContext,
  ) {
    const timeoutMs = process.world.scenario.options?.callTimeoutMs;

    this.call = new Call(process, records, context?.attempt);
    if (timeoutMs) this.overrun = new Overrun(process, this.call, context, timeoutMs);
    this.results = records.map(() => undefined);
  }

  *run(): Steps<(string | undefined)[]> {
    const { overrun } = this;

    try {
      yield* overrun ? this.untilTimeout(this.handleAll(), overrun) : this.handleAll();
      return this.results;
    } finally {
      overrun?.onReturn();
      if (!overrun?.hasTimedOut) this.call.end(this.isDeferred);
    }
  }

  /** Follows `steps` while there is time. A call that has timed out does its late act in place of the rest. */
  private *untilTimeout(steps: Steps<void>, overrun: Overrun): Steps<void> {
    const { world } = this.process;

    for (let step = steps.next(); !step.done;) {
      let resume = () => steps.next();

      try {
        yield step.value;
      } catch (error) {
        resume = () => steps.throw(error);
      }

      if (overrun.isCertain) break;
      step = resume();
    }

    if (!overrun.isCertain) return;
    yield overrun.actLate();

    for (const [index, record] of world.features.hasResults ? this.records.entries() : [])
      this.results[index] = this.call.result(record, world.planOf(record));
  }

  private *useDependency(): Steps<void> {
    const { process, call, overrun } = this;
    const { outage } = process.world.dependency;
    if (!outage) return;

    if (outage.how === 'hangs' && overrun) {
      overrun.isOutage = true;
      yield Promise.all([outage.ended, overrun.wait(0)]);
    }

    if (outage.how) yield process.sleep(30);
    call.failed(call.records, { isOutage: true });
    throw new OutageError('The database is down.');
  }

  /** The call has to end, since the processes of a run share the product's record of running calls. */
  private crash(id: string): never {
    const { process } = this;
    const { world } = process;

    if (process.isAlive && world.count(`crash ${id}`) < MAX_EXPECTED_CRASHES)
      world.lastActAt = world.clock.now;
    process.crash(id);
    throw new UserError('The process has ended.');
  }

  private *handleAll(): Steps<void> {
    const { process, records, call, context } = this;
    const { world } = process;
    const { hasResults, isManual } = world.features;

    yield* this.useDependency();

    for (const [index, record] of records.entries()) {
      const plan = world.planOf(record);
      if (plan.trait === 'crashes') this.crash(plan.id);

      const act = world.nextAct(plan) ?? (plan.trait === 'poison' ? { do: 'throw' } : undefined);

      if (process.code.sends) yield* this.send(record);
      if (plan.trait === 'never-acked' && isManual) this.isDeferred = true;
      if (this.isDeferred || (act && (yield* this.perform(act, index)))) return;
      if (hasResults) this.results[index] = call.result(record, plan);
    }

    this.finish(records);
    if (isManual) yield context.ack().catch(ignore);
  }

  /** Gives true if the call ends there. */
  private *perform(act: Act, index: number): Steps<boolean> {
    const { process, records, call, context } = this;
    const { world } = process;
    const { isBatch, isShare, isTransactional, hasResults } = world.features;
    const record = records[index]!;

    switch (act.do) {
      case 'throw':
      case 'throw-fatal': {
        const isFatal = act.do === 'throw-fatal' && process.code.notRetryable !== undefined;

        if (act.ms) yield process.sleep(act.ms);
        call.failed(records, isFatal ? { isFatal } : undefined);
        throw isFatal ? new FatalError('It can never work.') : new UserError('It did not work.');
      }

      case 'throw-busy':
        call.failed(records, { isBusy: true, namedMs: act.ms });
        throw new BusyError(act.ms);

      case 'hang': {
        const ms = act.ms ?? (world.scenario.options!.maxAbandonedCalls ? LONG_HANG_MS : undefined);

        this.overrun!.afterwards = act.afterwards;
        yield this.overrun!.wait(ms ?? 2).then(() => ms ?? new Promise(ignore));
        return true;
      }

      case 'name':
        // What the records before it have sent or would have returned is gone, so they have to run again.
        if (!isTransactional && !hasResults) call.done(records.slice(0, index));
        call.failed(isBatch ? [record] : records);
        throw new BatchRecordError(index, new UserError('This one did not work.'));

      case 'nack':
        this.finish(records.slice(0, index));
        context.nack(act.ms, index);
        return true;

      case 'reject':
        call.rejected();
        context.reject();
        this.results.fill(undefined);
        return true;

      case 'ack-then-throw':
        call.done(records, true);
        void context.ack().catch(ignore);
        call.failed();
        throw new UserError('It did not work, after all.');

      case 'early-ack':
        call.done();
        yield context.ack().catch(ignore);
        yield process.sleep(act.ms);
        return true;

      case 'late-ack':
      case 'late-nack':
        this.isDeferred = true;
        world.spawn(async () => {
          await process.sleep(act.ms);
          if (act.do === 'late-nack') return context.nack(0);

          call.done();
          return context.ack().catch(ignore);
        });
        return true;

      case 'catch-tx-failure':
        yield call.catchFailure(context.tx, record, act.how);
        call.failed();
        return true;

      case 'work':
        yield process.sleep(act.ms);
        return false;

      case 'work-until-aborted': {
        const { signal } = context;
        const aborted = new Promise((resolve) => signal.addEventListener('abort', resolve, { once: true }));

        if (!signal.aborted) yield world.clock.within(act.ms ?? 0, aborted);
        if (signal.aborted)
          process.emit({ type: 'signal-aborted', call: call.id, isTimeout: isTimeout(signal.reason) });
        return signal.aborted;
      }

      case 'seek':
        process.seek(context.seek, act, record.partition, call.id);
        if (act.thenCommit) yield context.commit().catch(ignore);
        return false;

      case 'commit':
        yield context.commit().catch(ignore);
        return false;

      case 'pause': {
        const partition = isShare ? undefined : { topic: record.topic, partition: record.partition };

        process.emit({ type: 'paused' });
        context.pause(partition);

        // The context of a call that has timed out no longer resumes.
        const resume = () => (this.overrun?.hasTimedOut ? process.controls : context).resume(partition);
        world.spawn(() => process.sleep(act.ms).then(resume));
        return false;
      }

      case 'stop':
        process.onOwnStop(act.ms);
        yield process.controls.stop();
        return false;

      default:
        throw new Error(`A handler cannot ${act.do}.`);
    }
  }

  private *send(record: RecordLike): Steps<void> {
    const { process, call, context } = this;
    const plan = process.world.planOf(record);

    if (process.world.features.isTransactional) {
      const sent = call.send(context.tx, record, plan);
      if (process.code.sends !== 'unawaited') yield sent;
      return;
    }

    try {
      yield call.send(process.template, record, plan);
    } catch (error) {
      call.failed();
      throw error;
    }
  }

  /** A result that cannot be written fails its record, and the others of its batch may be called again for that. */
  private finish(records: readonly RecordLike[]): void {
    const { world } = this.process;
    const unwritable = records.filter((record) => isUnwritable(world.planOf(record), world.scenario));
    const sound = records.filter((record) => !unwritable.includes(record));

    this.call.failed(unwritable);
    this.call.done(sound, unwritable.length > 0 || undefined);
  }
}

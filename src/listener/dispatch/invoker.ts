import { RecordDecoder } from '../../client/consumer/record-decoder.js';
import { isRetriable, KafkaError, messageOf } from '../../support/errors.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import type { MaybePromise } from '../../support/async.js';
import type { BatchContext, ListenerContext } from '../callbacks/context.js';
import { InfrastructureError } from '../errors/errors.js';
import { hasAlreadyPassedFilter } from '../records/failure-headers.js';
import { describeRecord } from '../records/describe-record.js';
import type { InputRecord } from '../output/output-source.js';
import type { ListenerSettings } from '../settings/listener-settings.js';
import { RecordCallContext, BatchCallContext, type Call } from './call.js';
import { HANDLED, type Entry } from '../scheduling/entry.js';
import { runInterceptor } from './interceptors.js';
import type { MemberParts } from './member-parts.js';
import type { OutputWriter } from './output-writer.js';
import { withCopiedBytes } from '../records/record-copy.js';

type AnyRecord = ConsumerRecord<unknown, unknown>;
type Context = ListenerContext | BatchContext;

/**
 * Runs the application's callbacks for one call, in this order: the deserializers, the filter, the interceptors and the
 * handler.
 */
export class Invoker {
  private readonly settings: ListenerSettings;
  private readonly decoder: RecordDecoder<unknown, unknown>;

  constructor(
    private readonly parts: MemberParts,
    private readonly writer: OutputWriter,
  ) {
    this.settings = parts.tier.settings;
    this.decoder = new RecordDecoder(
      withCopiedBytes(this.settings.key),
      withCopiedBytes(this.settings.value),
    );
  }

  /**
   * Returns or throws whatever the callbacks do. For a single record it stays synchronous as long as they are
   * synchronous.
   */
  invoke(call: Call): unknown {
    if (this.settings.batch) return this.invokeBatch(call);

    const record = this.timed(call, this.decode(call.attempted[0]!));
    return record instanceof Promise
      ? record.then((ready) => this.invokeRecord(call, ready))
      : this.invokeRecord(call, record);
  }

  private invokeRecord(call: Call, record: AnyRecord): unknown {
    const context = new RecordCallContext(call, record);
    const isKept = this.timed(call, this.passesFilter(call.attempted[0]!, context));
    if (isKept === true) return this.deliver(call, record.value, context);

    const deliverIf = (isWanted: boolean): unknown => {
      if (isWanted) return this.deliver(call, record.value, context);

      call.attempted[0]!.outcome = HANDLED;
      call.delivered = [];
      return undefined;
    };

    return isKept instanceof Promise ? isKept.then(deliverIf) : deliverIf(isKept);
  }

  /**
   * If deserializing or filtering a record throws, the batch is cut off before that record. The record then fails alone
   * in a later call, in which it comes first.
   */
  private async invokeBatch(call: Call): Promise<unknown> {
    const entries = call.job.takeWhile(
      (entry) => !entry.outcome && (!entry.startsBatch || entry === call.attempted[0]),
    );
    const delivered: Entry[] = [];
    const records: AnyRecord[] = [];
    let count = 0;

    try {
      for (const entry of entries) {
        const decoding = this.timedInBatch(call, this.decode(entry));
        const record = decoding instanceof Promise ? await decoding : decoding;
        const filterResult = this.timedInBatch(call, this.passesFilter(entry, { record }));

        if (filterResult instanceof Promise ? await filterResult : filterResult) {
          delivered.push(entry);
          records.push(record);
        } else {
          entry.outcome = HANDLED;
        }

        count++;
      }
    } catch (error) {
      if (count === 0) {
        call.attempted = call.delivered = entries.slice(0, 1);
        throw error;
      }
    }

    call.attempted = entries.slice(0, count);
    call.delivered = delivered;
    call.records = records;
    if (records.length === 0) return undefined;

    const values = records.map((record) => record.value);
    return this.deliver(call, values, new BatchCallContext(call, [...records]));
  }

  private decode({ raw }: Entry): MaybePromise<AnyRecord> {
    try {
      const record = this.decoder.decode(raw);
      return record instanceof Promise ? record.catch(rethrowFromSerde) : record;
    } catch (error) {
      return rethrowFromSerde(error);
    }
  }

  private passesFilter(entry: Entry, context: { readonly record: AnyRecord }): MaybePromise<boolean> {
    const { filter } = this.settings;
    if (!filter) return true;

    if (this.parts.tier.role === 'retry' && hasAlreadyPassedFilter(entry.raw)) entry.hasPassedFilter = true;
    return filter.accepts(entry, context);
  }

  private deliver(call: Call, payload: unknown, context: Context): unknown {
    const { transactor } = this.parts;
    if (!transactor) return this.timed(call, this.callChain(0, call, payload, context));

    return transactor.run(call.attempted, [], async (tx) => {
      call.tx = tx;
      await this.timed(call, this.callChain(0, call, payload, context));
      call.isCommitting = true;
      await this.writer.writeOrThrow(call.delivered, tx);
    });
  }

  /** Applies `callTimeoutMs` to one of the call's steps. The time that klamm spends on Kafka is not among them. */
  private timed<T>(call: Call, step: MaybePromise<T>): MaybePromise<T> {
    const { timeouts } = this.parts;
    return timeouts ? timeouts.limit(call, step, (error) => call.abandon(error)) : step;
  }

  /** A timeout in this step fails only its record. The call goes on with the records before it. */
  private timedInBatch<T>(call: Call, step: MaybePromise<T>): MaybePromise<T> {
    return this.parts.timeouts?.limit(call, step) ?? step;
  }

  /** Calls the interceptor at index `depth`, or the handler if there are no more interceptors. */
  private callChain(depth: number, call: Call, payload: unknown, context: Context): unknown {
    const { interceptors, handler, outputSource } = this.settings;
    const { rateLimiter } = this.parts;
    if (interceptors?.[depth]) return this.intercept(depth, call, payload, context);

    if (rateLimiter && !rateLimiter.hasReservation(call)) {
      return rateLimiter
        .reserveAgain(call, () => this.checkWait(call))
        .then(() => this.callChain(depth, call, payload, context));
    }

    call.hasHandlerResult = true;
    let returned: unknown;

    try {
      returned = handler(payload as never, context as never);
    } finally {
      // Afterwards, so that the time noted is not earlier than that of a request which the handler has begun with.
      rateLimiter?.onHandlerStarted(call);
    }

    return outputSource ? this.addOutputs(call, context, returned) : returned;
  }

  /** A wait for the rate limit is not the call's own time, and must not hold up a stop or a rebalance. */
  private checkWait(call: Call): void {
    const { host, timeouts } = this.parts;
    if (call.timeout) throw call.timeout;

    if (host.isStopping || call.job.heads.some(({ lane }) => !lane.source.isOpen)) {
      const message = 'The partition was paused or revoked while next() waited for the rate limit.';
      throw new InfrastructureError(new KafkaError('ABORTED', message));
    }

    timeouts?.restart(call);
  }

  private async intercept(depth: number, call: Call, payload: unknown, context: Context): Promise<unknown> {
    const next = async (): Promise<unknown> => {
      if (call.timeout) throw call.timeout;

      const isLate = call.hasEnded;
      if (isLate)
        this.warn(call, 'called next() after it had returned, when the record counted as handled already');

      try {
        call.discardResult();
        return await this.callChain(depth + 1, call, payload, context);
      } catch (error) {
        if (isLate) this.warn(call, `called next() too late for its failure to count: ${messageOf(error)}`);
        if (!call.outputFailure) call.discardResult();
        throw error;
      }
    };

    const onAbandoned = (): void =>
      this.warn(call, 'has thrown while next() still runs, which is waited for');
    const result = await runInterceptor(this.settings.interceptors![depth]!, context, next, onAbandoned);

    if (call.outputFailure) throw call.outputFailure.error;
    return result;
  }

  /**
   * Converts the handler's result to outputs. A failure is also stored on the call, so that it counts even if an
   * interceptor catches it: the output would otherwise be lost.
   */
  private async addOutputs(call: Call, context: Context, returning: unknown): Promise<unknown> {
    const returned = await returning;
    const records = call.records ?? [(context as ListenerContext).record];
    if (call.hasEnded) return returned;

    try {
      await this.settings.outputSource!.addOutputs(
        this.inputsOf(call),
        records,
        returned,
        call.nacked?.index,
      );
      return returned;
    } catch (error) {
      call.outputFailure = { error };
      throw error;
    }
  }

  /**
   * With `callTimeoutMs`, keeps an abandoned call from adding outputs. Each record of a pipeline also gets the whole
   * timeout, since its steps run for one record after the other. For the circuit breaker, notes the dropped records.
   */
  private inputsOf(call: Call): readonly InputRecord[] {
    const { timeouts, breaker } = this.parts;
    if (!timeouts && !breaker) return call.delivered;

    return call.delivered.map((entry) => ({
      raw: entry.raw,
      addOutputs: (outputs) => {
        if (call.timeout) throw call.timeout;

        entry.addOutputs(outputs);
        if (!this.settings.responder) timeouts?.restart(call);
      },
      onDropped: () => (call.dropped ??= new Set()).add(entry),
    }));
  }

  private warn({ delivered }: Call, problem: string): void {
    const { id, kafka } = this.settings;
    const message = `At ${describeRecord(delivered[0]!.raw)}, an interceptor of listener "${id}" ${problem}.`;

    kafka.cluster.log.warn(message, `${id} interceptor ${problem.slice(0, 20)}`);
  }
}

/**
 * A retriable serde error, such as a schema registry outage, is not the record's fault and must not use up an attempt.
 */
function rethrowFromSerde(error: unknown): never {
  throw isRetriable(error) ? new InfrastructureError(error) : error;
}

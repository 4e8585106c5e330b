import type { ProcessingEvent } from '../../client/common/processing-event.js';
import { PauseState } from '../../client/consumer/pause-state.js';
import type { Transaction } from '../../client/producer/transaction.js';
import { groupBy, labelOf } from '../../client/common/topic-partition.js';
import { ConfigError, type KafkaError } from '../../support/errors.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import { createLifetime, ignore, onAbort } from '../../support/async.js';
import { anInteger, describeValue } from '../../support/options.js';
import type { BatchContext, CallContext, ListenerContext, MemberControls } from '../callbacks/context.js';
import type { CallPosition, Entry } from '../scheduling/entry.js';
import type { Job } from '../scheduling/job.js';
import type { MemberParts } from './member-parts.js';
import { copyOf } from '../records/record-copy.js';

type AnyRecord = ConsumerRecord<unknown, unknown>;

/** The controls of an abandoned call. */
const NO_CONTROLS: MemberControls = { seek: ignore, pause: ignore, resume: ignore, commit: async () => {} };

/** Implements `ack()`, `nack()` and `reject()` for a call's context. `Runner` is the implementation. */
export interface CallHost {
  readonly parts: MemberParts;
  ack(call: Call): Promise<void>;
  nack(call: Call, delayMs: number, index: number): void;
  reject(call: Call): void;
}

/** The state of one attempt at a job: one pass through the serdes, filter, interceptors and handler. */
export class Call {
  /** The entries that this attempt covers. For a batch, this may be only a prefix of the job's entries. */
  attempted: readonly Entry[];
  /** The attempted entries that passed the filter, in the order in which the handler receives them. */
  delivered: readonly Entry[];
  /** For a batch, the deserialized records of `delivered`. */
  records: readonly AnyRecord[] | undefined = undefined;
  nacked: { readonly delayMs: number; readonly index: number } | undefined = undefined;
  tx: Transaction<unknown, unknown> | undefined = undefined;
  /** Set if the diagnostics channels have subscribers. */
  processing: ProcessingEvent | undefined = undefined;
  /** Set if the handler's result could not be converted to outputs. */
  outputFailure: { readonly error: unknown } | undefined = undefined;
  /** False if the handler was not called, or if an interceptor caught its failure. */
  hasHandlerResult = false;
  didSeek = false;
  hasFailed = false;
  hasEnded = false;

  // Few calls need the following fields, so they are not initialized. That keeps every other call small.
  /** Set if the listener has a circuit breaker. */
  declare position?: CallPosition | undefined;
  /** Set if the call was abandoned after `callTimeoutMs`. What it does from then on has no effect. */
  declare timeout?: KafkaError;
  /** With a circuit breaker, the entries that a stream has dropped before any asynchronous step. */
  declare dropped?: Set<Entry>;
  /** What the call has paused and not resumed. */
  declare pauseChanges?: PauseState;
  /** Whether the callbacks have returned, and only the writes and the commit of their transaction are left. */
  declare isCommitting?: boolean;

  private isSignalDetached = false;
  private abortController: AbortController | undefined = undefined;
  private abortListenerRemovers: (() => void)[] | undefined = undefined;

  constructor(
    readonly job: Job,
    readonly attempt: number,
    readonly host: CallHost,
  ) {
    this.attempted = this.delivered = job.entries;
  }

  /** Whether a nack or a failure has already decided what is redelivered. A later ack or nack is then ignored. */
  get isNackedOrFailed(): boolean {
    return this.nacked !== undefined || this.hasFailed;
  }

  get controls(): MemberControls {
    return this.timeout ? NO_CONTROLS : this.host.parts.controls;
  }

  /** Aborts when any of the job's partitions or locks is lost, or when the call is abandoned. */
  get signal(): AbortSignal {
    const { job } = this;
    const { locks, timeouts } = this.host.parts;

    if (job.heads.length === 1 && !locks && !timeouts) return job.heads[0]!.lane.signal;
    if (this.abortController) return this.abortController.signal;
    if (this.timeout) return AbortSignal.abort(this.timeout);

    const controller = (this.abortController = createLifetime());
    const abort = (reason: unknown): void => controller.abort(reason);

    if (!this.isSignalDetached)
      this.abortListenerRemovers = job.heads.map(({ lane }) => onAbort(lane.signal, abort));
    if (locks) for (const { raw, isRemoved } of this.delivered) if (!isRemoved) locks.onLockLost(raw, abort);
    return controller.signal;
  }

  /**
   * Whether the call's combined signal has aborted before any timeout. The loss of one partition or lock aborts it, and the handler may
   * then have abandoned the other records too.
   */
  get isAborted(): boolean {
    const signal = this.abortController?.signal;
    return signal?.aborted === true && signal.reason !== this.timeout;
  }

  /**
   * Discards the handler's earlier result and outputs. Called when an interceptor calls `next()` again, or when the
   * rest of the chain throws.
   */
  discardResult(): void {
    if (this.hasEnded || !this.hasHandlerResult) return;

    this.hasHandlerResult = false;
    this.outputFailure = undefined;
    for (const entry of this.delivered) entry.reset();
  }

  /** Ends the call before its signal aborts, since an abort listener may use the context. */
  abandon(timeout: KafkaError): void {
    this.timeout = timeout;
    this.hasFailed = true;
    if (this.tx) this.tx.isAbandoned = true;

    // Its `resume()` would be ignored, and the partitions would stay paused for good.
    for (const [partitions, isPaused] of this.pauseChanges?.changes() ?? [])
      if (isPaused) this.host.parts.controls.resume(partitions);

    this.end();
    this.abortController?.abort(timeout);
  }

  /** With `awaitsAck`, the handler's work may go on, so its signal still follows its partitions until it has acked. */
  end(awaitsAck = false): void {
    this.hasEnded = true;
    if (!awaitsAck) this.detachSignal();
  }

  /** Called for an `ack()`, a `nack()` or a `reject()`. */
  onAcknowledged(): void {
    if (this.hasEnded) this.detachSignal();
  }

  private detachSignal(): void {
    this.isSignalDetached = true;
    this.abortListenerRemovers?.forEach((stop) => stop());
  }
}

/**
 * The part of a handler's context that records and batches share. Its functions are created by getters, so that a call
 * allocates only those that the handler uses.
 */
abstract class BaseContext implements CallContext {
  readonly listenerId: string;
  readonly groupId: string | undefined;
  readonly attempt: number;
  readonly #call: Call;
  #raw: ConsumerRecord | undefined;

  constructor(call: Call) {
    const { id, read } = call.host.parts.tier.settings;

    this.listenerId = id;
    this.groupId = read.groupId;
    this.attempt = call.attempt;
    this.#call = call;
  }

  get seek(): MemberControls['seek'] {
    return (target) => {
      this.#call.controls.seek(target);
      this.#call.didSeek ||= !this.#call.timeout;
    };
  }

  get pause(): MemberControls['pause'] {
    return (partitions) => {
      this.#call.controls.pause(partitions);
      (this.#call.pauseChanges ??= new PauseState()).set(partitions, true);
    };
  }

  get resume(): MemberControls['resume'] {
    return (partitions) => {
      this.#call.controls.resume(partitions);
      this.#call.pauseChanges?.set(partitions, false);
    };
  }

  get commit(): MemberControls['commit'] {
    return () => this.#call.controls.commit();
  }

  get tx(): Transaction<unknown, unknown> {
    if (this.#call.tx) return this.#call.tx;
    throw new ConfigError(`context.tx needs the option transactional on listener "${this.listenerId}".`);
  }

  get ack(): () => Promise<void> {
    return () => this.#call.host.ack(this.#call);
  }

  get nack(): (delayMs?: number, index?: number) => void {
    return (delayMs = 0, index = 0) => {
      const last = this.#call.delivered.length - 1;

      if (!anInteger().accepts(Math.ceil(delayMs)) || !anInteger(0, last).accepts(index)) {
        const got = `${describeValue(delayMs)} and ${describeValue(index)}`;
        throw new ConfigError(
          `nack() takes a delay in milliseconds and an index from 0 to ${last}, but got ${got}.`,
        );
      }

      this.#call.host.nack(this.#call, delayMs, index);
    };
  }

  get reject(): () => void {
    return () => this.#call.host.reject(this.#call);
  }

  get raw(): ConsumerRecord {
    return (this.#raw ??= copyOf(this.#call.delivered[0]!.raw));
  }

  get signal(): AbortSignal {
    return this.#call.signal;
  }
}

/** The context that a record handler receives. */
export class RecordCallContext extends BaseContext implements ListenerContext {
  constructor(
    call: Call,
    readonly record: AnyRecord,
  ) {
    super(call);
  }
}

/** The context that a batch handler receives. */
export class BatchCallContext extends BaseContext implements BatchContext {
  constructor(
    call: Call,
    readonly records: AnyRecord[],
  ) {
    super(call);
  }

  get byPartition(): BatchContext['byPartition'] {
    return () =>
      Array.from(groupBy(this.records, labelOf).values(), (records) => {
        const { topic, partition } = records[0]!;
        return { topic, partition, records };
      });
  }
}

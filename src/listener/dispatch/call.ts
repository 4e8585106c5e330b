import type { ProcessingEvent } from '../../client/common/processing-event.js';
import type { Transaction } from '../../client/producer/transaction.js';
import { groupBy, labelOf } from '../../client/common/topic-partition.js';
import { ConfigError } from '../../support/errors.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import { createLifetime, onAbort } from '../../support/async.js';
import { anInteger, describeValue } from '../../support/options.js';
import type { BatchContext, CallContext, ListenerContext, MemberControls } from '../callbacks/context.js';
import type { Entry } from '../scheduling/entry.js';
import type { Job } from '../scheduling/job.js';
import type { MemberParts } from './member.js';
import { copyOf } from '../records/record-copy.js';

type AnyRecord = ConsumerRecord<unknown, unknown>;

/** What a call's context acts on. */
export interface CallHost {
  readonly parts: MemberParts;
  ack(call: Call): Promise<void>;
  nack(call: Call, delayMs: number, index: number): void;
  reject(call: Call): void;
}

/** One attempt at a job. */
export class Call {
  /** The start of the job's entries that this attempt deals with. */
  attempted: readonly Entry[];
  /** Those of them that passed the filter, in the handler's order. */
  delivered: readonly Entry[];
  /** What the handler of a batch was given for them. */
  records: readonly AnyRecord[] | undefined = undefined;
  nacked: { readonly delayMs: number; readonly index: number } | undefined = undefined;
  tx: Transaction<unknown, unknown> | undefined = undefined;
  /** Set if the diagnostics channels were told of it. */
  processing: ProcessingEvent | undefined = undefined;
  /** Set if the handler's result could not be made into outputs. */
  outputFailure: { readonly error: unknown } | undefined = undefined;
  /** False if an interceptor has dealt with the records, by not calling `next()` or by catching its failure. */
  hasHandlerResult = false;
  didSeek = false;
  hasFailed = false;
  hasEnded = false;

  private abortController: AbortController | undefined = undefined;
  private abortListenerRemovers: (() => void)[] | undefined = undefined;

  constructor(
    readonly job: Job,
    readonly attempt: number,
    readonly host: CallHost,
  ) {
    this.attempted = this.delivered = job.entries;
  }

  /** Whether a nack or a failure has decided what is delivered again, so that a later ack or nack has no say. */
  get isNackedOrFailed(): boolean {
    return this.nacked !== undefined || this.hasFailed;
  }

  /** Aborts when any of the job's partitions or locks is lost. */
  get signal(): AbortSignal {
    const { job } = this;
    const { locks } = this.host.parts;

    if (job.heads.length === 1 && !locks) return job.heads[0]!.lane.signal;
    if (this.abortController) return this.abortController.signal;

    const controller = (this.abortController = createLifetime());
    const abort = (reason: unknown): void => controller.abort(reason);

    if (!this.hasEnded) this.abortListenerRemovers = job.heads.map(({ lane }) => onAbort(lane.signal, abort));
    if (locks) for (const { raw, isDone } of this.delivered) if (!isDone) locks.watch(raw, abort);
    return controller.signal;
  }

  /** Whether the handler was told to give up for the sake of one partition or lock, and so may have dropped the others' too. */
  get isAborted(): boolean {
    return this.abortController?.signal.aborted === true;
  }

  /** An interceptor runs the handler again, or has failed after it. What it returned before no longer counts. */
  discardResult(): void {
    if (this.hasEnded || !this.hasHandlerResult) return;

    this.hasHandlerResult = false;
    this.outputFailure = undefined;
    for (const entry of this.delivered) entry.reset();
  }

  end(): void {
    this.hasEnded = true;
    this.abortListenerRemovers?.forEach((stop) => stop());
  }
}

/** Functions are made by getters, so that a handler pays only for those that it uses. */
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
      this.#call.host.parts.controls.seek(target);
      this.#call.didSeek = true;
    };
  }

  get pause(): MemberControls['pause'] {
    return this.#call.host.parts.controls.pause;
  }

  get resume(): MemberControls['resume'] {
    return this.#call.host.parts.controls.resume;
  }

  get commit(): MemberControls['commit'] {
    return this.#call.host.parts.controls.commit;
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

export class RecordCallContext extends BaseContext implements ListenerContext {
  constructor(
    call: Call,
    readonly record: AnyRecord,
  ) {
    super(call);
  }
}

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

import { Readable } from 'node:stream';
import { ConfigError } from '../../support/errors.js';
import { abortable, Deferred, ignore, onAbort } from '../../support/async.js';
import { typeOf } from '../../support/options.js';
import { TimeSlice } from '../../support/time-slice.js';
import type { CallOptions } from '../common/options.js';
import type { BatchPosition } from './backlog.js';
import { ProducerBatch } from './producer-batch.js';
import { SendAllError, SendError, type SendFailure } from './errors.js';
import type { AnyRecord } from './record-encoder.js';
import type { RecordSink } from './send-all.js';
import type { RecordMetadata } from './types.js';

/** The property of `sendAll`'s options in which a template passes its `StreamHooks`. */
export const STREAM_HOOKS = Symbol('stream hooks');

export interface StreamHooks {
  /** Returns the record to send in place of the one that was read, for example with a template's defaults. */
  readonly complete: (record: AnyRecord) => AnyRecord;
  readonly onResult: ((record: AnyRecord, result: RecordMetadata | SendError) => void) | undefined;
}

export type StreamSendOptions = CallOptions & { readonly [STREAM_HOOKS]?: StreamHooks };

/** The limit on records that are kept in memory for `onResult`. */
const MAX_RETAINED = 1000;

/**
 * Implements one `sendAll` of an iterable or a stream. It reads the next record only when the producer has room for it,
 * and keeps state only for unfinished batches, so the input can be of any length.
 */
export class StreamSend {
  private taken = 0;
  private readonly failures: SendFailure[] = [];
  /** For each unsettled batch, pairs of an index in the batch and an index in the input. */
  private readonly pending = new Map<ProducerBatch, number[]>();
  /** The records whose results have not been passed to `onResult` yet, by their index in the input. */
  private readonly retained = new Map<number, AnyRecord>();
  private readonly signal: AbortSignal | undefined;
  private readonly hooks: StreamHooks | undefined;
  /** Stops waiting for the input's next record. It is set only during that wait. */
  private interrupt: (() => void) | undefined;
  private isInterrupted = false;

  /** `stopSignals` abort when the producer or transaction stops accepting records. */
  constructor(
    private readonly sink: RecordSink,
    private readonly stopSignals: readonly AbortSignal[],
    options: StreamSendOptions | undefined,
  ) {
    this.signal = options?.signal;
    this.hooks = options?.[STREAM_HOOKS];
  }

  async run(records: Iterable<AnyRecord> | AsyncIterable<AnyRecord>): Promise<number> {
    try {
      if (has(records, Symbol.asyncIterator)) await this.takeAsync(records as AsyncIterable<AnyRecord>);
      else if (has(records, Symbol.iterator)) await this.takeSync(records as Iterable<AnyRecord>);
      else throw notIterable(records);
    } finally {
      // Even if the input throws, wait for the results of the records already read before reporting it.
      this.sink.stopLingering();
      await abortable(Promise.all([...this.pending.keys()].map((batch) => batch.settled)), this.signal);
    }

    if (this.failures.length > 0) throw new SendAllError(this.taken, this.failures);
    if (this.isInterrupted) for (const stopSignal of this.stopSignals) stopSignal.throwIfAborted();
    return this.taken;
  }

  private async takeSync(records: Iterable<AnyRecord>): Promise<void> {
    const slice = new TimeSlice();

    for (const record of records) {
      const wait = this.take(record) ?? (slice.isOver() ? slice.yieldToEventLoop() : undefined);
      if (wait) await wait;
      if (this.failures.length > 0) break;
    }
  }

  /** Ends on the caller's signal, a failed record or a stop signal, even while the input is idle. */
  private async takeAsync(records: AsyncIterable<AnyRecord>): Promise<void> {
    const iterator = iteratorOf(records);
    const ended = new Deferred();
    let timer: NodeJS.Immediate | undefined;

    const interrupt = (): void => {
      if (this.isInterrupted) return;

      this.isInterrupted = true;
      ended.resolve();
      closeInput(records, iterator).catch(ignore);
    };

    // Wait one turn of the event loop, so that an input that has just ended counts as complete and not as interrupted.
    const onStop = (): void => void (timer ??= setImmediate(() => this.interrupt?.()));
    const unsubscribers = [
      onAbort(this.signal, interrupt),
      ...this.stopSignals.map((it) => onAbort(it, onStop)),
    ];

    try {
      if (!this.isInterrupted) this.readAsync(iterator, interrupt).then(ended.resolve, ended.reject);
      await ended.promise;
    } finally {
      this.interrupt = undefined;
      clearImmediate(timer);
      for (const stopListening of unsubscribers) stopListening();
    }
  }

  private async readAsync(iterator: AsyncIterator<AnyRecord>, interrupt: () => void): Promise<void> {
    const slice = new TimeSlice();
    this.interrupt = interrupt;

    for await (const record of { [Symbol.asyncIterator]: () => iterator }) {
      if (this.isInterrupted) break;
      this.interrupt = undefined;

      const wait = this.take(record) ?? (slice.isOver() ? slice.yieldToEventLoop() : undefined);
      if (wait) await wait;
      if (this.failures.length > 0 || this.isInterrupted) break;

      if (wait && this.stopSignals.some(({ aborted }) => aborted)) setImmediate(() => this.interrupt?.());
      this.interrupt = interrupt;
    }
  }

  /** Sends one record. Returns a promise if the next record has to wait. */
  private take(given: AnyRecord): Promise<void> | undefined {
    const record = this.hooks ? this.hooks.complete(given) : given;
    const index = this.taken++;
    if (this.hooks?.onResult) this.retained.set(index, record);

    try {
      const added = this.sink.add(record, Date.now(), this.signal);
      if (added instanceof ProducerBatch) return this.track(added, added.count - 1, index);

      return added.then(
        (position: BatchPosition) => this.track(position.batch, position.index, index),
        (error: SendError) => this.finish(index, error),
      );
    } catch (error) {
      this.finish(index, error as SendError);
      return undefined;
    }
  }

  /** Notes a record's place in its batch. Returns a promise to wait for if too many records are retained. */
  private track(batch: ProducerBatch, indexInBatch: number, index: number): Promise<void> | undefined {
    const pairs = this.pending.get(batch);

    if (pairs) {
      pairs.push(indexInBatch, index);
    } else {
      this.pending.set(batch, [indexInBatch, index]);
      void batch.settled.then(() => this.collect(batch));
    }

    if (this.retained.size < MAX_RETAINED) return undefined;

    this.sink.stopLingering();
    const [oldest] = this.pending.keys();
    return abortable(oldest!.settled, this.signal).catch(ignore);
  }

  private collect(batch: ProducerBatch): void {
    const pairs = this.pending.get(batch)!;
    this.pending.delete(batch);
    if (!batch.hasFailures && this.retained.size === 0) return;

    for (let at = 0; at < pairs.length; at += 2) this.finish(pairs[at + 1]!, batch.resultOf(pairs[at]!));
  }

  private finish(index: number, result: RecordMetadata | SendError): void {
    this.hooks?.onResult?.(this.retained.get(index)!, result);
    this.retained.delete(index);
    if (!(result instanceof SendError)) return;

    this.failures.push({ index, error: result });
    this.interrupt?.();
  }
}

/**
 * A web stream's own iterator holds the stream's lock until the next record arrives, so it cannot be cancelled while
 * idle. This uses a reader instead.
 */
function iteratorOf(records: AsyncIterable<AnyRecord>): AsyncIterator<AnyRecord> {
  if (!(records instanceof ReadableStream)) return records[Symbol.asyncIterator]();

  const reader = (records as ReadableStream<AnyRecord>).getReader();

  return {
    async next() {
      try {
        const step = await reader.read();
        if (step.done) reader.releaseLock();
        return step as IteratorResult<AnyRecord>;
      } catch (error) {
        reader.releaseLock();
        throw error;
      }
    },

    async return() {
      await reader.cancel().finally(() => reader.releaseLock());
      return { done: true, value: undefined };
    },
  };
}

/** A Node stream is destroyed, because its iterator's `return` would wait for the next record and then lose it. */
async function closeInput(records: object, iterator: AsyncIterator<unknown>): Promise<void> {
  if (records instanceof Readable) records.destroy();
  await iterator.return?.();
}

function has(records: unknown, method: symbol): boolean {
  return typeof records === 'object' && records !== null && method in records;
}

function notIterable(records: unknown): ConfigError {
  return new ConfigError(
    `sendAll() takes an array or another iterable of records, but got ${typeOf(records)}. Give one to send().`,
  );
}

import type { KafkaError } from '../../support/errors.js';
import { createLifetime, onAbort } from '../../support/async.js';
import type { CallOptions } from '../common/options.js';
import type { RecordAccumulator } from './record-accumulator.js';
import type { BatchPosition } from './backlog.js';
import { ProducerBatch } from './producer-batch.js';
import { SendError } from './errors.js';
import type { AnyRecord } from './record-encoder.js';
import { sendArray, type RecordSink } from './send-all.js';
import { StreamSend } from './send-stream.js';
import { addObserved, isSendingObserved } from './send-events.js';
import type { ProducerRecord, RawData, RecordMetadata } from './types.js';

/** The `send` and `sendAll` methods, which a producer and a transaction share. */
export abstract class RecordSender<Key = RawData, Value = RawData> {
  #rejection: KafkaError | undefined;
  /** Aborts to stop the `sendAll` calls that are reading a stream. */
  #stopStreams: AbortController | undefined;

  /** @internal */
  protected readonly accumulator: RecordAccumulator;

  /** @internal */
  constructor(accumulator: RecordAccumulator) {
    this.accumulator = accumulator;
  }

  /**
   * The error with which new sends are rejected. Undefined while they are accepted.
   *
   * @internal
   */
  protected get rejection(): KafkaError | undefined {
    return this.#rejection;
  }

  /** @internal */
  protected set rejection(reason: KafkaError | undefined) {
    this.#rejection = reason;
    this.#stopStreams?.abort(reason);
  }

  /**
   * Sends one record. Resolves when the broker has acknowledged it, and rejects with a `SendError`. Records for one
   * partition are written in the order of the calls, whether or not each call is awaited.
   *
   * @example
   * ```ts
   * const { partition, offset } = await producer.send({
   *   topic: 'orders',
   *   key: 'customer-42',
   *   value: 'two coffees',
   *   headers: { source: 'checkout' },
   * });
   * ```
   */
  send(record: ProducerRecord<Key, Value>, options?: CallOptions): Promise<RecordMetadata> {
    const signal = options?.signal;

    try {
      const added = this.add(record, Date.now(), signal);
      if (!(added instanceof ProducerBatch)) return waitForResult(added, signal);

      const index = added.count - 1;
      return signal ? waitForResult({ batch: added, index }, signal) : added.promiseFor(index);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /**
   * Sends all records without lingering. If any fail, rejects with a `SendAllError` that has each record's result.
   *
   * @example
   * ```ts
   * const results = await producer.sendAll([
   *   { topic: 'orders', key: 'customer-42', value: 'two coffees' },
   *   { topic: 'orders', key: 'customer-43', value: 'one tea' },
   * ]);
   * ```
   */
  sendAll(records: readonly ProducerRecord<Key, Value>[], options?: CallOptions): Promise<RecordMetadata[]>;

  /** Sends a stream of any length, reading it only as fast as Kafka accepts the records. Resolves with their count. */
  sendAll(
    records: Iterable<ProducerRecord<Key, Value>> | AsyncIterable<ProducerRecord<Key, Value>>,
    options?: CallOptions,
  ): Promise<number>;

  sendAll(
    records: Iterable<AnyRecord> | AsyncIterable<AnyRecord>,
    options?: CallOptions,
  ): Promise<RecordMetadata[] | number> {
    if (Array.isArray(records)) return sendArray(records, this.sink, options?.signal);

    const stopStreams = (this.#stopStreams ??= createLifetime());
    if (this.#rejection) stopStreams.abort(this.#rejection);

    return new StreamSend(this.sink, [stopStreams.signal, this.accumulator.closed], options).run(records);
  }

  /**
   * Fails the records for `topic` that are not in flight, without waiting for their timeouts.
   *
   * @internal
   */
  failUnsent(topic: string, reason: KafkaError): void {
    this.accumulator.failUnsentTo(topic, reason);
  }

  /**
   * Ends each `sendAll` that is waiting for its input.
   *
   * @internal
   */
  protected endStreams(reason: KafkaError): void {
    (this.#stopStreams ??= createLifetime()).abort(reason);
  }

  private readonly sink: RecordSink = {
    add: (record, now, signal) => this.add(record, now, signal),
    stopLingering: () => this.accumulator.stopLingering(),
    failsInOrder: () => this.accumulator.failsInOrder,
  };

  private add(given: AnyRecord, now: number, signal?: AbortSignal): ProducerBatch | Promise<BatchPosition> {
    if (this.#rejection) throw new SendError(this.#rejection, 'not-written', { topic: given?.topic });

    const { accumulator } = this;
    const record = accumulator.read(given);

    return isSendingObserved()
      ? addObserved(accumulator, record, now, signal)
      : accumulator.add(record, now, signal);
  }
}

/**
 * Waits for the result of a send that has a signal or was backlogged. It takes as many microtasks as
 * `ProducerBatch.promiseFor`, which other sends use, so that all sends settle in order.
 */
function waitForResult(
  position: BatchPosition | Promise<BatchPosition>,
  signal?: AbortSignal,
): Promise<RecordMetadata> {
  return new Promise((resolve, reject) => {
    const watch = ({ batch, index }: BatchPosition): void => {
      // The record cannot be removed from its batch, so the outcome of an aborted send is unknown.
      const stopListening = onAbort(signal, (reason) =>
        reject(new SendError(reason, 'unknown', batch.target)),
      );

      void batch.settled.then(() => {
        const result = batch.resultOf(index);
        stopListening();

        if (result instanceof SendError) reject(result);
        else resolve(result);
      });
    };

    if (position instanceof Promise) position.then(watch, reject);
    else watch(position);
  });
}

import type { KafkaError } from '../../support/errors.js';
import { createLifetime, onAbort } from '../../support/async.js';
import type { CallOptions } from '../common/options.js';
import type { Accumulator } from './accumulator.js';
import type { Placement } from './backlog.js';
import { Batch } from './batch.js';
import { SendError } from './errors.js';
import type { AnyRecord } from './record-encoder.js';
import { sendArray, type Sink } from './send-all.js';
import { StreamSend } from './send-stream.js';
import { addObserved, isSendingObserved } from './sending.js';
import type { ProducerRecord, RawData, RecordMetadata } from './types.js';

/** The ways to send, which a producer and a transaction share. */
export abstract class RecordSender<Key = RawData, Value = RawData> {
  #refusal: KafkaError | undefined;
  /** Tells the streams that are being sent of a refusal. */
  #refused: AbortController | undefined;

  /** @internal */
  protected readonly accumulator: Accumulator;

  /** @internal */
  constructor(accumulator: Accumulator) {
    this.accumulator = accumulator;
  }

  /**
   * Why sends are refused, if they are.
   * @internal
   */
  protected get refusal(): KafkaError | undefined {
    return this.#refusal;
  }

  /** @internal */
  protected set refusal(reason: KafkaError | undefined) {
    this.#refusal = reason;
    this.#refused?.abort(reason);
  }

  /**
   * Resolves when the broker has acknowledged the record, and rejects with a `SendError`. Records for one
   * partition are written in the order of the calls, whether or not each is awaited.
   */
  send(record: ProducerRecord<Key, Value>, options?: CallOptions): Promise<RecordMetadata> {
    const signal = options?.signal;

    try {
      const added = this.add(record, Date.now(), signal);
      if (!(added instanceof Batch)) return follow(added, signal);

      const index = added.count - 1;
      return signal ? follow({ batch: added, index }, signal) : added.promiseFor(index);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Sends every record without lingering. Rejects with a `SendAllError` that tells what became of each. */
  sendAll(records: readonly ProducerRecord<Key, Value>[], options?: CallOptions): Promise<RecordMetadata[]>;

  /** Sends a stream of any length, reading it only as fast as Kafka takes it. Resolves with the count. */
  sendAll(
    records: Iterable<ProducerRecord<Key, Value>> | AsyncIterable<ProducerRecord<Key, Value>>,
    options?: CallOptions,
  ): Promise<number>;

  sendAll(
    records: Iterable<AnyRecord> | AsyncIterable<AnyRecord>,
    options?: CallOptions,
  ): Promise<RecordMetadata[] | number> {
    if (Array.isArray(records)) return sendArray(records, this.sink, options?.signal);

    const refused = (this.#refused ??= createLifetime());
    if (this.#refusal) refused.abort(this.#refusal);

    return new StreamSend(this.sink, [refused.signal, this.accumulator.closed], options).run(records);
  }

  /**
   * Fails the records for `topic` that are not in flight at this moment, without waiting for their timeouts.
   * @internal
   */
  failUnsent(topic: string, reason: KafkaError): void {
    this.accumulator.failUnsentTo(topic, reason);
  }

  /**
   * Ends each `sendAll` that waits for its input.
   * @internal
   */
  protected endStreams(reason: KafkaError): void {
    (this.#refused ??= createLifetime()).abort(reason);
  }

  private readonly sink: Sink = {
    add: (record, now, signal) => this.add(record, now, signal),
    hurry: () => this.accumulator.hurry(),
    failsInOrder: () => this.accumulator.failsInOrder,
  };

  private add(given: AnyRecord, now: number, signal?: AbortSignal): Batch | Promise<Placement> {
    if (this.#refusal) throw new SendError(this.#refusal, 'not-written', { topic: given?.topic });

    const { accumulator } = this;
    const record = accumulator.read(given);

    return isSendingObserved()
      ? addObserved(accumulator, record, now, signal)
      : accumulator.add(record, now, signal);
  }
}

/** The slower way to a result. It takes as many ticks as the quick one, so that sends settle in their order. */
function follow(placement: Placement | Promise<Placement>, signal?: AbortSignal): Promise<RecordMetadata> {
  return new Promise((resolve, reject) => {
    const watch = ({ batch, index }: Placement): void => {
      // The record cannot be taken out of its batch again.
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

    if (placement instanceof Promise) placement.then(watch, reject);
    else watch(placement);
  });
}

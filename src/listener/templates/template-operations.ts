import type { CallOptions } from '../../client/common/options.js';
import { SendAllError, SendError } from '../../client/producer/errors.js';
import { copyRecord, snapshotAsSent } from '../../client/producer/read-record.js';
import { STREAM_HOOKS, type StreamSendOptions } from '../../client/producer/send-stream.js';
import type { RecordSender } from '../../client/producer/record-sender.js';
import type { ProducerRecord, RawData, RecordMetadata } from '../../client/producer/types.js';
import { callSafely, type Log } from '../../support/log.js';
import { isObject } from '../../support/options.js';

/** A record for a template. Its topic may be omitted if the template has a `defaultTopic`. */
export type TemplateRecord<Key = RawData, Value = RawData> = Omit<ProducerRecord<Key, Value>, 'topic'> & {
  readonly topic?: string | undefined;
};

/** The options that a template applies to each send. */
export interface TemplateSendOptions<Key, Value> {
  /** The topic for records that do not specify one. */
  defaultTopic?: string;
  /** Called for each record that the broker has acknowledged. In a transaction, that is before the commit. */
  onSuccess?: (record: ProducerRecord<Key, Value>, metadata: RecordMetadata) => unknown;
  /** Called for each record that could not be sent. The send's promise still rejects. */
  onError?: (record: ProducerRecord<Key, Value>, error: SendError) => unknown;
}

type Records<Key, Value> = Iterable<TemplateRecord<Key, Value>> | AsyncIterable<TemplateRecord<Key, Value>>;

/** The send methods that `Template` and `TemplateTransaction` share. */
export abstract class TemplateOperations<Key = RawData, Value = RawData> {
  readonly #sender: RecordSender<Key, Value>;
  readonly #options: TemplateSendOptions<Key, Value>;
  readonly #log: Log;
  /** For each record in flight, a function that returns the record to pass to `onSuccess` or `onError`. */
  readonly #asSent = new WeakMap<object, () => unknown>();

  /** @internal */
  constructor(sender: RecordSender<Key, Value>, options: TemplateSendOptions<Key, Value>, log: Log) {
    this.#sender = sender;
    this.#options = options;
    this.#log = log;
  }

  /**
   * Sends one record, and resolves with its metadata once the broker has acknowledged it. It works like a producer's
   * `send()`, and also applies `defaultTopic`, `onSuccess` and `onError`.
   *
   * @example
   * ```ts
   * const { partition, offset } = await app.template().send({ topic: 'greetings', key: 'en', value: 'Hello' });
   * ```
   */
  send(record: TemplateRecord<Key, Value>, options?: CallOptions): Promise<RecordMetadata> {
    const completed = this.#prepare(record);
    const sent = this.#sender.send(completed, options);
    const { onSuccess, onError } = this.#options;
    if (!onSuccess && !onError) return sent;

    const onResult = (result: RecordMetadata | SendError): void => this.#reportResult(completed, result);
    sent.then(onResult, onResult);

    // The callbacks above mark `sent` as handled. Without `onError`, return a derived promise, so that a failure which
    // the caller ignores is still an unhandled rejection.
    return onError ? sent : sent.then();
  }

  /** Sends many records, like a producer's `sendAll()`. It also applies `defaultTopic`, `onSuccess` and `onError`. */
  sendAll(records: readonly TemplateRecord<Key, Value>[], options?: CallOptions): Promise<RecordMetadata[]>;
  sendAll(records: Records<Key, Value>, options?: CallOptions): Promise<number>;

  sendAll(records: Records<Key, Value>, options?: CallOptions): Promise<RecordMetadata[] | number> {
    if (Array.isArray(records)) return this.#sendArray(records, options);

    const { onSuccess, onError } = this.#options;
    const withHooks: StreamSendOptions = {
      ...options,
      [STREAM_HOOKS]: {
        complete: (record) => this.#prepare(record as TemplateRecord<Key, Value>),
        onResult:
          (onSuccess ?? onError) &&
          ((record, result) => this.#reportResult(record as ProducerRecord<Key, Value>, result)),
      },
    };

    return this.#sender.sendAll(records as Iterable<ProducerRecord<Key, Value>>, withHooks);
  }

  async #sendArray(records: TemplateRecord<Key, Value>[], options?: CallOptions): Promise<RecordMetadata[]> {
    const completed = records.map((record) => this.#prepare(record));
    const reportAll = (results: readonly (RecordMetadata | SendError)[] = []): void =>
      results.forEach((result, index) => this.#reportResult(completed[index]!, result));

    try {
      const results = await this.#sender.sendAll(completed, options);
      if (this.#options.onSuccess) reportAll(results);
      return results;
    } catch (error) {
      if (error instanceof SendAllError) reportAll(error.results);
      throw error;
    }
  }

  /**
   * Applies `defaultTopic`, and remembers the record for the callbacks. A non-object is returned unchanged, for the
   * producer to reject.
   */
  #prepare(record: TemplateRecord<Key, Value>): ProducerRecord<Key, Value> {
    const { defaultTopic, onSuccess, onError } = this.#options;
    const original = record as ProducerRecord<Key, Value>;
    if (!isObject(record)) return original;

    const mayLackTopic = defaultTopic !== undefined && !hasFixedTopic(record);
    if (!mayLackTopic && !onSuccess && !onError) return original;

    try {
      const copy = copyRecord(original);
      if (mayLackTopic && copy.topic === undefined) Object.assign(copy, { topic: defaultTopic });
      if (onSuccess ?? onError) this.#asSent.set(copy, snapshotAsSent(original, copy));
      return copy;
    } catch {
      // A getter threw. It will throw for the producer too, which then fails the send and its transaction.
      return original;
    }
  }

  #reportResult(sent: ProducerRecord<Key, Value>, result: RecordMetadata | SendError): void {
    const { onSuccess, onError } = this.#options;
    const record = (): typeof sent => (this.#asSent.get(sent)?.() as typeof sent | undefined) ?? sent;

    if (result instanceof SendError) callSafely(this.#log, 'onError', () => onError?.(record(), result));
    else callSafely(this.#log, 'onSuccess', () => onSuccess?.(record(), result));
  }
}

/** Checks for a topic without running a getter, because a record's getters must run only once. */
function hasFixedTopic(record: object): boolean {
  return Object.getOwnPropertyDescriptor(record, 'topic')?.value !== undefined;
}

import type { CallOptions } from '../../client/common/options.js';
import { SendAllError, SendError } from '../../client/producer/errors.js';
import { copyRecord, rememberAsSent } from '../../client/producer/read-record.js';
import { STREAM_HOOKS, type StreamSendOptions } from '../../client/producer/send-stream.js';
import type { RecordSender } from '../../client/producer/record-sender.js';
import type { ProducerRecord, RawData, RecordMetadata } from '../../client/producer/types.js';
import { callSafely, type Log } from '../../support/log.js';
import { isObject } from '../../support/options.js';

/** A record for a template, which may leave its topic to `defaultTopic`. */
export type TemplateRecord<Key = RawData, Value = RawData> = Omit<ProducerRecord<Key, Value>, 'topic'> & {
  readonly topic?: string | undefined;
};

/** What a template adds to each send. */
export interface TemplateSendOptions<Key, Value> {
  /** For records that name no topic. */
  defaultTopic?: string;
  /** Told of each record that the broker has acknowledged. In a transaction, that is before the commit. */
  onSuccess?: (record: ProducerRecord<Key, Value>, metadata: RecordMetadata) => unknown;
  /** Told of each record that has failed. Its send rejects all the same. */
  onError?: (record: ProducerRecord<Key, Value>, error: SendError) => unknown;
}

type Records<Key, Value> = Iterable<TemplateRecord<Key, Value>> | AsyncIterable<TemplateRecord<Key, Value>>;

/** The ways to send, which a template and its transactions share. */
export abstract class TemplateOperations<Key = RawData, Value = RawData> {
  readonly #sender: RecordSender<Key, Value>;
  readonly #options: TemplateSendOptions<Key, Value>;
  readonly #log: Log;
  /** For each record that is on its way, what `onSuccess` or `onError` is to get. */
  readonly #asSent = new WeakMap<object, () => unknown>();

  /** @internal */
  constructor(sender: RecordSender<Key, Value>, options: TemplateSendOptions<Key, Value>, log: Log) {
    this.#sender = sender;
    this.#options = options;
    this.#log = log;
  }

  /** As a producer's `send`. */
  send(record: TemplateRecord<Key, Value>, options?: CallOptions): Promise<RecordMetadata> {
    const completed = this.#prepare(record);
    const sent = this.#sender.send(completed, options);
    const { onSuccess, onError } = this.#options;
    if (!onSuccess && !onError) return sent;

    const onResult = (result: RecordMetadata | SendError): void => this.#reportResult(completed, result);
    sent.then(onResult, onResult);

    // A failure that neither `onError` nor the caller hears of must still be an unhandled rejection.
    return onError ? sent : sent.then();
  }

  /** As a producer's `sendAll`. */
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

  /** What is not a record is passed on as it is, for the producer to refuse. */
  #prepare(record: TemplateRecord<Key, Value>): ProducerRecord<Key, Value> {
    const { defaultTopic, onSuccess, onError } = this.#options;
    const original = record as ProducerRecord<Key, Value>;
    if (!isObject(record)) return original;

    const mayLackTopic = defaultTopic !== undefined && !hasFixedTopic(record);
    if (!mayLackTopic && !onSuccess && !onError) return original;

    try {
      const copy = copyRecord(original);
      if (mayLackTopic && copy.topic === undefined) Object.assign(copy, { topic: defaultTopic });
      if (onSuccess ?? onError) this.#asSent.set(copy, rememberAsSent(original, copy));
      return copy;
    } catch {
      // A getter threw. The producer meets it too, and fails the send and its transaction.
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

/** Finds out without running a getter, which is to run once. */
function hasFixedTopic(record: object): boolean {
  return Object.getOwnPropertyDescriptor(record, 'topic')?.value !== undefined;
}

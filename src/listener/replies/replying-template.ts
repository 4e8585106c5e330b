import { randomUUID } from 'node:crypto';
import { RecordDecoder } from '../../client/consumer/record-decoder.js';
import type { Kafka } from '../../client/kafka.js';
import type { CallOptions, CloseOptions } from '../../client/common/options.js';
import { copyRecord, withInternalOptions } from '../../client/producer/read-record.js';
import type { RawData } from '../../client/producer/types.js';
import { checkTopicName } from '../../client/common/topic-partition.js';
import { closedError, TimeoutError } from '../../support/errors.js';
import { RecordHeaders } from '../../protocol/records/headers.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import { string } from '../../serde/primitives.js';
import { aDeserializer, type Deserializer } from '../../serde/serde.js';
import { abortable, createLifetime, Deferred, onAbort } from '../../support/async.js';
import { aFunction, anInteger, aSignal, aString, checkOptions, required } from '../../support/options.js';
import type { TemplateRecord } from '../templates/template-operations.js';
import { Template, TEMPLATE_RULES, type TemplateOptions } from '../templates/template.js';
import { CORRELATION_ID, replyErrorOf, REPLY_PARTITION, REPLY_TOPIC } from './reply-headers.js';
import { ReplyConsumer } from './reply-consumer.js';

/** The options of `app.replyingTemplate()`. They include a template's options, which apply to the requests. */
export interface ReplyingTemplateOptions<
  Key = RawData,
  Value = RawData,
  Reply = string,
  ReplyKey = Buffer,
> extends Omit<TemplateOptions<Key, Value>, 'transactionalIdPrefix' | 'maxTransactions'> {
  /** The topic that replies are sent to. Any number of instances may share it. */
  replyTopic: string;
  /**
   * Asks for replies in this partition, and reads only that one. An instance with its own partition does not read the
   * replies of other instances.
   */
  replyPartition?: number;
  /** The deserializer for reply values. The default is `serdes.string`. */
  replyValue?: Deserializer<Reply>;
  /** The deserializer for reply keys. Without one, a reply's key is a Buffer. */
  replyKey?: Deserializer<ReplyKey>;
  /** How long a request may take, from the call to the reply. The default is 5,000. */
  replyTimeoutMs?: number;
  /** Called with each raw reply before it is deserialized. If it throws, the request rejects with that error. */
  checkReply?: (reply: ConsumerRecord) => unknown;
}

/** The options of `sendAndReceive`. */
export interface RequestOptions extends CallOptions {
  /** How long to wait for the reply. The default is the template's `replyTimeoutMs`. */
  timeoutMs?: number;
}

const DEFAULT_TIMEOUT_MS = 5000;

const { transactionalIdPrefix: _prefix, maxTransactions: _max, ...SENDING_RULES } = TEMPLATE_RULES;

const RULES = {
  ...SENDING_RULES,
  replyTopic: required(aString),
  replyPartition: anInteger(),
  replyValue: aDeserializer,
  replyKey: aDeserializer,
  replyTimeoutMs: anInteger(1),
  checkReply: aFunction,
};

/** Sends requests and waits for their replies, with the headers of Spring's `ReplyingKafkaTemplate`. */
export class ReplyingTemplate<
  Key = RawData,
  Value = RawData,
  Reply = string,
  ReplyKey = Buffer,
> implements AsyncDisposable {
  readonly #kafka: Kafka;
  readonly #options: ReplyingTemplateOptions<Key, Value, Reply, ReplyKey>;
  readonly #template: Template<Key, Value>;
  readonly #decoder: RecordDecoder<ReplyKey, Reply>;
  #replyConsumer: ReplyConsumer | undefined;
  #isClosed = false;

  /** @internal */
  constructor(
    kafka: Kafka,
    options: ReplyingTemplateOptions<Key, Value, Reply, ReplyKey>,
    onClosed: () => void,
  ) {
    checkOptions('app.replyingTemplate()', options, RULES);

    const {
      replyTopic,
      replyKey,
      replyValue = string as unknown as Deserializer<Reply>,
      lingerMs = 0,
    } = options;
    const sending = Object.fromEntries(Object.entries(options).filter(([name]) => name in SENDING_RULES));
    checkTopicName(replyTopic);

    this.#kafka = kafka;
    this.#options = options;
    this.#template = new Template(kafka, { ...sending, lingerMs }, onClosed);
    this.#decoder = new RecordDecoder(replyKey, replyValue);
  }

  /**
   * Starts consuming the reply topic. This is optional: otherwise the first request does it, within its own timeout.
   */
  async start(options?: CallOptions): Promise<void> {
    await abortable(this.#openReplyConsumer().ready, options?.signal);
  }

  /**
   * Sends a request and resolves with the reply. Rejects with a `ReplyError` if the responder failed. Rejects with a
   * `TimeoutError` if no reply arrives in time, in which case the request may still be handled.
   *
   * @example
   * ```ts
   * const quotes = app.replyingTemplate({ replyTopic: 'quote-replies' });
   *
   * const reply = await quotes.sendAndReceive({ topic: 'quote-requests', value: 'basket-7' }, { timeoutMs: 2000 });
   * console.log(reply.value);
   * ```
   */
  async sendAndReceive(
    request: TemplateRecord<Key, Value>,
    options: RequestOptions = {},
  ): Promise<ConsumerRecord<ReplyKey, Reply>> {
    checkOptions('sendAndReceive()', options, { timeoutMs: anInteger(1), signal: aSignal });

    const { replyTimeoutMs = DEFAULT_TIMEOUT_MS, defaultTopic, replyTopic } = this.#options;
    const { timeoutMs = replyTimeoutMs } = options;
    const record = copyRecord(request);
    const topic = record?.topic ?? defaultTopic;
    checkTopicName(topic);

    const replyConsumer = this.#openReplyConsumer();
    const correlationId = Buffer.from(randomUUID().replaceAll('-', ''), 'hex');
    const headers = this.#addReplyHeaders(new RecordHeaders(record.headers), correlationId);

    // The caller's signal, the timeout, a failed send and `close()` all cancel the request through this controller.
    const cancellation = createLifetime();
    const { signal } = cancellation;
    const cancel = (reason: unknown): void => cancellation.abort(reason);

    let step = `start reading ${replyTopic}`;
    const timer = setTimeout(
      () => cancel(new TimeoutError(`Could not ${step} within ${timeoutMs} ms.`)),
      timeoutMs,
    );
    const refreshTimer = setTimeout(() => replyConsumer.refreshMetadata(), timeoutMs / 2);
    const pendingReply = new Deferred<ConsumerRecord>();
    const unregister = replyConsumer.register(correlationId, {
      resolve: pendingReply.resolve,
      reject: cancel,
    });
    const stopListening = onAbort(options.signal, cancel);

    try {
      signal.throwIfAborted();

      // The producer reads the request now, but sends it only once the reply consumer is ready.
      const after = replyConsumer.isReady ? undefined : replyConsumer.ready;
      replyConsumer.ready.then(() => void (step = `send a request to ${topic}`), cancel);

      // Do not await the send: the reply may arrive before the broker's acknowledgement.
      this.#template
        .send(withInternalOptions({ ...record, topic, headers }, { after }), { signal })
        .then(() => void (step = `get a reply to a request on ${topic}`), cancel);

      const reply = await abortable(pendingReply.promise, signal);
      step = `read the reply to a request on ${topic}`;
      return await abortable(this.#decodeReply(reply, topic), signal);
    } finally {
      clearTimeout(timer);
      clearTimeout(refreshTimer);
      unregister();
      stopListening();
    }
  }

  /** Closes the template. Pending requests reject with the code `CLOSED`. */
  async close(options: CloseOptions = {}): Promise<void> {
    this.#isClosed = true;
    await Promise.all([this.stopReading(), this.#template.close(options)]);
  }

  /**
   * Closes the reply consumer, so that the process of a stopped application can exit. The next request opens a new one.
   * @internal
   */
  async stopReading(): Promise<void> {
    await this.#replyConsumer?.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #decodeReply(reply: ConsumerRecord, topic: string): Promise<ConsumerRecord<ReplyKey, Reply>> {
    const failure = replyErrorOf(reply, topic);

    await this.#options.checkReply?.(reply);
    if (failure) throw failure;
    return this.#decoder.decode(reply);
  }

  #addReplyHeaders(headers: RecordHeaders, correlationId: Buffer): RecordHeaders {
    const { replyTopic, replyPartition } = this.#options;
    headers.set(CORRELATION_ID, correlationId).set(REPLY_TOPIC, replyTopic).delete(REPLY_PARTITION);
    if (replyPartition === undefined) return headers;

    const partition = Buffer.alloc(4);
    partition.writeInt32BE(replyPartition);
    return headers.append(REPLY_PARTITION, partition);
  }

  #openReplyConsumer(): ReplyConsumer {
    if (this.#isClosed) throw closedError('replying template');

    const { replyTopic: topic, replyPartition: partition } = this.#options;
    if (!this.#replyConsumer?.isOpen)
      this.#replyConsumer = new ReplyConsumer(this.#kafka, { topic, partition });
    return this.#replyConsumer;
  }
}

import { inspect } from 'node:util';
import { OFFSET_RULES } from '../../client/admin/offsets.js';
import type { Consumer } from '../../client/consumer/consumer.js';
import type { ConsumerOptions } from '../../client/consumer/options.js';
import type { Kafka } from '../../client/kafka.js';
import { labelOf } from '../../client/common/topic-partition.js';
import { closedError, ConfigError, messageOf } from '../../support/errors.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import { aDeserializer } from '../../serde/serde.js';
import { settlesWithin, Mutex } from '../../support/async.js';
import { anInteger, checkOptions, describeValue } from '../../support/options.js';
import { describeOpenTransaction, findLogOffsets } from './log-offsets.js';
import { checkClient, startCountdown, DEFAULT_TIMEOUT_MS, formatList } from './polling.js';
import { plural, waitTimeoutError, WAIT_RULES, type WaitOptions } from './polling.js';

/** The options of a `TopicReader`. They have the same meaning as for a consumer. */
export type TopicReaderOptions<Key = Buffer, Value = Buffer> = Pick<
  ConsumerOptions<Key, Value>,
  'key' | 'value' | 'isolationLevel'
>;

const RULES = { ...OFFSET_RULES, key: aDeserializer, value: aDeserializer };

/** After `take()` times out, how long it may spend on looking up end offsets for the error message. */
const DIAGNOSIS_TIMEOUT_MS = 750;

/**
 * Reads a topic from its beginning, so that a test can take a given number of records at a time. It joins no group. If
 * the topic does not exist, it waits for it and does not create it. Closing the client closes the reader.
 *
 * @example
 * ```ts
 * const invoices = new TopicReader(kafka, 'invoices', { value: serdes.json() });
 * const [first, second] = await invoices.take(2);
 * ```
 */
export class TopicReader<Key = Buffer, Value = Buffer> implements AsyncDisposable {
  readonly #kafka: Kafka;
  readonly #topic: string;
  readonly #consumer: Consumer<Key, Value>;
  readonly #takeMutex = new Mutex();
  /** Records that were read but not yet returned. A `take()` that fails leaves them for the next. */
  readonly #buffered: ConsumerRecord<Key, Value>[] = [];
  #takenCount = 0;
  #iterator: AsyncIterator<ConsumerRecord<Key, Value>> | undefined;
  /** A read cannot be cancelled, so after a timeout the next `take()` waits for the same read. */
  #pendingRead: Promise<void> | undefined;

  constructor(kafka: Kafka, topic: string, options: TopicReaderOptions<Key, Value> = {}) {
    checkClient('TopicReader', kafka);
    checkOptions('TopicReader', options, RULES);

    this.#kafka = kafka;
    this.#topic = topic;
    this.#consumer = kafka.consumer({
      ...options,
      topicPartitions: [{ topic, offset: 'beginning' }],
      autoOffsetReset: 'earliest',
      allowAutoCreateTopics: false,
    });
  }

  /**
   * Returns the next `count` records, in order within each partition. If fewer arrive within the timeout, it rejects,
   * and those records remain for the next call.
   *
   * @example
   * ```ts
   * const reader = new TopicReader(kafka, 'invoices');
   * const records = await reader.take(3, { timeoutMs: 10_000 });
   * ```
   */
  async take(count: number, options: WaitOptions = {}): Promise<ConsumerRecord<Key, Value>[]> {
    if (!anInteger(1).accepts(count)) {
      throw new ConfigError(`take() takes a number of records from 1 up, but got ${describeValue(count)}.`);
    }
    checkOptions('take()', options, WAIT_RULES);

    return this.#takeMutex.run(async () => {
      await this.#fillBuffer(count, options);

      this.#takenCount += count;
      return this.#buffered.splice(0, count);
    });
  }

  /** Stops reading. Closing the client does so too. */
  close(): Promise<void> {
    return this.#consumer.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #fillBuffer(count: number, { timeoutMs = DEFAULT_TIMEOUT_MS }: WaitOptions): Promise<void> {
    const timeLeft = startCountdown(timeoutMs);

    while (this.#buffered.length < count) {
      const read = (this.#pendingRead ??= this.#readOne());

      if (!(await settlesWithin(read, timeLeft().timeoutMs))) {
        const goal = `${plural(count, 'record')} of topic "${this.#topic}"`;
        throw waitTimeoutError(
          goal,
          timeoutMs,
          `${this.#describeBuffered()}\n${await this.#describeTopic()}`,
        );
      }

      this.#pendingRead = undefined;
      await read;
    }
  }

  async #readOne(): Promise<void> {
    try {
      const { done, value } = await (this.#iterator ??= this.#consumer[Symbol.asyncIterator]()).next();
      if (done) throw closedError('topic reader');

      this.#buffered.push(value);
    } catch (error) {
      this.#iterator = undefined;
      throw error;
    }
  }

  #describeBuffered(): string {
    const { length } = this.#buffered;
    const earlier = this.#takenCount > 0 ? ` after the ${this.#takenCount} taken before` : '';

    return length === 0
      ? `None came${earlier}.`
      : `${length} came${earlier}:${formatList(this.#buffered, formatRecord)}`;
  }

  async #describeTopic(): Promise<string> {
    const timeLeft = startCountdown(DIAGNOSIS_TIMEOUT_MS);

    try {
      const logOffsets = await findLogOffsets(this.#kafka, [this.#topic], timeLeft);
      if (typeof logOffsets === 'string') return logOffsets;

      return `End offsets:${formatList(logOffsets, (it) => `${labelOf(it)}: ${it.endOffset}${describeOpenTransaction(it)}`)}`;
    } catch (error) {
      return `Its end offsets are unknown. ${messageOf(error)}`;
    }
  }
}

function formatRecord(record: ConsumerRecord<unknown, unknown>): string {
  const limits = { breakLength: Infinity, compact: true, maxStringLength: 200, maxArrayLength: 10 };
  const [key, value] = [record.key, record.value].map((part) =>
    inspect(Buffer.isBuffer(part) ? part.toString() : part, limits),
  );

  return `${labelOf(record)} at ${record.offset}: key ${key}, value ${value}`;
}

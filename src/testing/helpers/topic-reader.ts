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
import { describeOpenTransaction, extentsOf } from './extents.js';
import { checkClient, countDown, DEFAULT_TIMEOUT_MS, listOf } from './waiting.js';
import { plural, timedOut, WAIT_RULES, type WaitOptions } from './waiting.js';

/** How a `TopicReader` reads. The options mean what they mean to a consumer. */
export type TopicReaderOptions<Key = Buffer, Value = Buffer> = Pick<
  ConsumerOptions<Key, Value>,
  'key' | 'value' | 'isolationLevel'
>;

const RULES = { ...OFFSET_RULES, key: aDeserializer, value: aDeserializer };

/** How long it may take, after a timeout, to find out why. */
const DIAGNOSIS_TIMEOUT_MS = 750;

/**
 * Hands a test the records of a topic, from its beginning, so many at a time. It joins no group, and creates no
 * topic but waits for one. It closes with its client.
 *
 * ```ts
 * const invoices = new TopicReader(kafka, 'invoices', { value: serdes.json() });
 * const [first, second] = await invoices.take(2);
 * ```
 */
export class TopicReader<Key = Buffer, Value = Buffer> implements AsyncDisposable {
  readonly #kafka: Kafka;
  readonly #topic: string;
  readonly #consumer: Consumer<Key, Value>;
  readonly #turns = new Mutex();
  /** Read and not yet taken. A call that fails leaves them for the next. */
  readonly #arrived: ConsumerRecord<Key, Value>[] = [];
  #taken = 0;
  #loop: AsyncIterator<ConsumerRecord<Key, Value>> | undefined;
  /** A read cannot be called off, so it outlasts the call that timed out on it. */
  #reading: Promise<void> | undefined;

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

  /** The next `count` records, in order within each partition. If too few come, it rejects and takes none. */
  async take(count: number, options: WaitOptions = {}): Promise<ConsumerRecord<Key, Value>[]> {
    if (!anInteger(1).accepts(count)) {
      throw new ConfigError(`take() takes a number of records from 1 up, but got ${describeValue(count)}.`);
    }
    checkOptions('take()', options, WAIT_RULES);

    return this.#turns.run(async () => {
      await this.#gather(count, options);

      this.#taken += count;
      return this.#arrived.splice(0, count);
    });
  }

  /** Stops reading. Closing the client does so too. */
  close(): Promise<void> {
    return this.#consumer.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #gather(count: number, { timeoutMs = DEFAULT_TIMEOUT_MS }: WaitOptions): Promise<void> {
    const timeLeft = countDown(timeoutMs);

    while (this.#arrived.length < count) {
      const reading = (this.#reading ??= this.#readOne());

      if (!(await settlesWithin(reading, timeLeft().timeoutMs))) {
        const goal = `${plural(count, 'record')} of topic "${this.#topic}"`;
        throw timedOut(goal, timeoutMs, `${this.#describeArrivals()}\n${await this.#describeTopic()}`);
      }

      this.#reading = undefined;
      await reading;
    }
  }

  async #readOne(): Promise<void> {
    try {
      const { done, value } = await (this.#loop ??= this.#consumer[Symbol.asyncIterator]()).next();
      if (done) throw closedError('topic reader');

      this.#arrived.push(value);
    } catch (error) {
      this.#loop = undefined;
      throw error;
    }
  }

  #describeArrivals(): string {
    const { length } = this.#arrived;
    const earlier = this.#taken > 0 ? ` after the ${this.#taken} taken before` : '';

    return length === 0 ? `None came${earlier}.` : `${length} came${earlier}:${listOf(this.#arrived, show)}`;
  }

  async #describeTopic(): Promise<string> {
    const timeLeft = countDown(DIAGNOSIS_TIMEOUT_MS);

    try {
      const extents = await extentsOf(this.#kafka, [this.#topic], timeLeft);
      if (typeof extents === 'string') return extents;

      return `End offsets:${listOf(extents, (it) => `${labelOf(it)}: ${it.end}${describeOpenTransaction(it)}`)}`;
    } catch (error) {
      return `Its end offsets are unknown. ${messageOf(error)}`;
    }
  }
}

function show(record: ConsumerRecord<unknown, unknown>): string {
  const limits = { breakLength: Infinity, compact: true, maxStringLength: 200, maxArrayLength: 10 };
  const [key, value] = [record.key, record.value].map((part) =>
    inspect(Buffer.isBuffer(part) ? part.toString() : part, limits),
  );

  return `${labelOf(record)} at ${record.offset}: key ${key}, value ${value}`;
}

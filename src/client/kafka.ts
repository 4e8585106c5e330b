import { closedError } from '../support/errors.js';
import { timerDelay } from '../support/async.js';
import { Admin } from './admin/admin.js';
import { Cluster } from './cluster/cluster.js';
import { Consumer } from './consumer/consumer.js';
import type { ConsumerOptions } from './consumer/options.js';
import { diagnose } from './diagnosis/diagnose.js';
import type { DiagnoseOptions, Diagnosis } from './diagnosis/report.js';
import { checkCloseOptions, type CloseOptions, type KafkaOptions } from './common/options.js';
import type { ProducerOptions } from './producer/options.js';
import { Producer } from './producer/producer.js';
import type { RawData } from './producer/types.js';
import type { ShareConsumerOptions } from './share/options.js';
import { ShareConsumer } from './share/share-consumer.js';

export interface Closeable {
  close(options: CloseOptions): Promise<void>;
}

/**
 * A client for one Kafka cluster, which creates producers and consumers. It connects on first use, so there is no
 * `connect` method.
 *
 * @example
 * ```ts
 * const kafka = new Kafka({ bootstrapServers: 'localhost:9092', clientId: 'orders-service' });
 * ```
 */
export class Kafka implements AsyncDisposable {
  /** Manages topics, groups, configs and security. */
  readonly admin: Admin;

  // These are #private fields, so that printing a client does not print its internal state.
  readonly #cluster: Cluster;
  readonly #readers = new Set<Closeable>();
  readonly #producers = new Set<Closeable>();
  #isClosing = false;

  constructor(options: KafkaOptions) {
    this.#cluster = new Cluster(options);
    this.admin = new Admin(this.#cluster);
  }

  /** @internal */
  get cluster(): Cluster {
    return this.#cluster;
  }

  /**
   * Creates a producer with its own connections and buffer. Create one and reuse it: concurrent sends share batches.
   *
   * @example
   * ```ts
   * const producer = kafka.producer({ value: serdes.json<Order>() });
   *
   * await producer.send({ topic: 'orders', key: 'customer-42', value: order });
   * ```
   */
  producer<Key = RawData, Value = RawData>(options: ProducerOptions<Key, Value> = {}): Producer<Key, Value> {
    // Still allowed during close(), because listeners that are finishing their work may need a producer.
    if (this.#cluster.signal.aborted) throw closedError('Kafka client');

    const producer: Producer<Key, Value> = new Producer(this.#cluster, options, () =>
      this.#producers.delete(producer),
    );
    this.#producers.add(producer);
    return producer;
  }

  /**
   * Creates a consumer to loop over with `for await`. It connects when it is first used.
   *
   * @example
   * ```ts
   * const consumer = kafka.consumer({ groupId: 'billing', topics: ['orders'], value: serdes.json<Order>() });
   *
   * for await (const record of consumer) {
   *   await bill(record.value);
   * }
   * ```
   */
  consumer<Key = Buffer, Value = Buffer>(options: ConsumerOptions<Key, Value>): Consumer<Key, Value> {
    const consumer: Consumer<Key, Value> = new Consumer(this.#cluster, options, () => forget());
    const forget = this.adopt(consumer);
    return consumer;
  }

  /**
   * Creates a member of a share group (KIP-932), whose members share a partition's records. Needs Kafka 4.2.
   *
   * @example
   * ```ts
   * const consumer = kafka.shareConsumer({ groupId: 'thumbnails', topics: ['images'] });
   *
   * for await (const record of consumer) {
   *   await makeThumbnail(record.value);
   * }
   * ```
   */
  shareConsumer<Key = Buffer, Value = Buffer>(
    options: ShareConsumerOptions<Key, Value>,
  ): ShareConsumer<Key, Value> {
    const consumer: ShareConsumer<Key, Value> = new ShareConsumer(this, options, () => forget());
    const forget = this.adopt(consumer);
    return consumer;
  }

  /**
   * Tests each bootstrap address and each advertised address, on separate connections, and reports what is wrong and
   * how to fix it. Connection problems are listed in the report and are not thrown.
   *
   * @example
   * ```ts
   * const { faults } = await kafka.diagnose();
   *
   * for (const { problem, fix } of faults) console.error(problem, fix);
   * ```
   */
  diagnose(options: DiagnoseOptions = {}): Promise<Diagnosis> {
    return diagnose(this.#cluster, options);
  }

  /**
   * Registers a consumer or an application for `close` to close. Returns a function that unregisters it.
   * @internal
   */
  adopt(reader: Closeable): () => void {
    if (this.#isClosing) throw closedError('Kafka client');

    this.#readers.add(reader);
    return () => this.#readers.delete(reader);
  }

  /**
   * Closes everything that this client created. Consumers commit and leave their groups, and then producers flush.
   *
   * @example
   * ```ts
   * await kafka.close({ timeoutMs: 10_000 });
   * ```
   */
  async close(options: CloseOptions = {}): Promise<void> {
    checkCloseOptions('kafka.close()', options);
    this.#isClosing = true;

    const deadline = performance.now() + (options.timeoutMs ?? Infinity);
    const outcomes: PromiseSettledResult<void>[] = [];

    // Readers close before producers. A failure to close one object must not keep the others open.
    for (const closeables of [this.#readers, this.#producers]) {
      const timeoutMs = deadline === Infinity ? undefined : timerDelay(deadline - performance.now());
      outcomes.push(
        ...(await Promise.allSettled([...closeables].map((closeable) => closeable.close({ timeoutMs })))),
      );
    }

    this.#cluster.close();
    for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

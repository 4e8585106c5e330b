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

/** The way into one Kafka cluster. It connects when something first needs to. */
export class Kafka implements AsyncDisposable {
  /** Manages topics, groups, configs and security. */
  readonly admin: Admin;

  // Private in the language's own way, so that printing a client does not print its insides.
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

  /** A producer with its own connections and buffer. Make one and keep it: concurrent sends share batches. */
  producer<Key = RawData, Value = RawData>(options: ProducerOptions<Key, Value> = {}): Producer<Key, Value> {
    // Listeners that are finishing their work may still need one.
    if (this.#cluster.signal.aborted) throw closedError('Kafka client');

    const producer: Producer<Key, Value> = new Producer(this.#cluster, options, () =>
      this.#producers.delete(producer),
    );
    this.#producers.add(producer);
    return producer;
  }

  /** A consumer to loop over with `for await`. It connects when it is first used. */
  consumer<Key = Buffer, Value = Buffer>(options: ConsumerOptions<Key, Value>): Consumer<Key, Value> {
    const consumer: Consumer<Key, Value> = new Consumer(this.#cluster, options, () => forget());
    const forget = this.adopt(consumer);
    return consumer;
  }

  /** A member of a share group, which needs Kafka 4.2. */
  shareConsumer<Key = Buffer, Value = Buffer>(
    options: ShareConsumerOptions<Key, Value>,
  ): ShareConsumer<Key, Value> {
    const consumer: ShareConsumer<Key, Value> = new ShareConsumer(this, options, () => forget());
    const forget = this.adopt(consumer);
    return consumer;
  }

  /**
   * Tries each bootstrap address and each advertised one, on connections of its own, and says what is wrong and
   * how to fix it. A fault is part of the report, and never a rejection.
   */
  diagnose(options: DiagnoseOptions = {}): Promise<Diagnosis> {
    return diagnose(this.#cluster, options);
  }

  /**
   * Has `close` close something that reads. Returns the way to undo that.
   * @internal
   */
  adopt(reader: Closeable): () => void {
    if (this.#isClosing) throw closedError('Kafka client');

    this.#readers.add(reader);
    return () => this.#readers.delete(reader);
  }

  /** Closes all that this client made: consumers commit and leave their groups, and then producers flush. */
  async close(options: CloseOptions = {}): Promise<void> {
    checkCloseOptions('kafka.close()', options);
    this.#isClosing = true;

    const deadline = performance.now() + (options.timeoutMs ?? Infinity);
    const outcomes: PromiseSettledResult<void>[] = [];

    // One that fails to close must not keep the others open.
    for (const group of [this.#readers, this.#producers]) {
      const timeoutMs = deadline === Infinity ? undefined : timerDelay(deadline - performance.now());
      outcomes.push(...(await Promise.allSettled([...group].map((member) => member.close({ timeoutMs })))));
    }

    this.#cluster.close();
    for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

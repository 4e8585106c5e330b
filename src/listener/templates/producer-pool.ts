import type { OffsetSource } from '../../client/group/types.js';
import type { Kafka } from '../../client/kafka.js';
import type { CloseOptions } from '../../client/common/options.js';
import { TransactionError } from '../../client/producer/errors.js';
import type { ProducerOptions } from '../../client/producer/options.js';
import type { Producer } from '../../client/producer/producer.js';
import type { OffsetOffers, TransactionCallback } from '../../client/producer/transaction.js';
import { closedError, TimeoutError } from '../../support/errors.js';
import { Condition, onAbort, Mutex } from '../../support/async.js';

/** Twice the default transaction timeout, which leaves time for a transaction and its commit. */
const MIN_ACQUIRE_TIMEOUT_MS = 120_000;

/**
 * A pool of transactional producers, each used by one transaction at a time. Each transactional id is the prefix
 * followed by an index.
 */
export class ProducerPool<Key, Value> {
  private readonly producers = new Map<number, Producer<Key, Value>>();
  private readonly inUse = new Set<number>();
  private readonly released = new Condition();
  private readonly mutexByConsumer = new WeakMap<OffsetSource, Mutex>();
  private releasedAt = -Infinity;
  private isClosed = false;

  constructor(
    private readonly kafka: Kafka,
    private readonly options: ProducerOptions<Key, Value>,
    private readonly limits: { readonly prefix: string; readonly max: number },
  ) {}

  transaction<Result>(
    work: TransactionCallback<Key, Value, Result>,
    offers: OffsetOffers = new Map(),
  ): Promise<Result> {
    const [consumer] = offers.keys();
    if (!consumer) return this.run(work, offers);

    // Transactions for one consumer run one after the other. The offsets of a later one would otherwise cover the
    // records of an earlier one, which may still fail.
    const mutex = this.mutexByConsumer.get(consumer) ?? new Mutex();
    this.mutexByConsumer.set(consumer, mutex);
    return mutex.run(() => this.run(work, offers));
  }

  async close(options: CloseOptions): Promise<void> {
    this.isClosed = true;
    this.released.notifyAll();
    await Promise.all([...this.producers.keys()].map((index) => this.discard(index, options)));
  }

  private async run<Result>(
    work: TransactionCallback<Key, Value, Result>,
    offers: OffsetOffers,
  ): Promise<Result> {
    const index = await this.acquire();

    try {
      return await this.producerAt(index).runTransaction(work, offers);
    } catch (error) {
      // The producer was fenced, or its transaction timed out. The next transaction creates a new one with the same id.
      if (error instanceof TransactionError && error.fatal) await this.discard(index, { timeoutMs: 0 });
      throw error;
    } finally {
      this.inUse.delete(index);
      this.releasedAt = performance.now();
      this.released.notifyOne();
    }
  }

  /**
   * Waits for a free producer, and returns the lowest free index. A restarted process therefore reuses the same ids,
   * which aborts any transactions that they left open.
   */
  private async acquire(): Promise<number> {
    const { max } = this.limits;
    const { signal } = this.kafka.cluster;
    const timeoutMs = Math.max(MIN_ACQUIRE_TIMEOUT_MS, 2 * (this.options.transactionTimeoutMs ?? 0));

    while (this.inUse.size >= max && !this.isClosed && !signal.aborted) {
      const waitingSince = performance.now();
      const stopListening = onAbort(signal, () => this.released.notifyAll());

      await this.released.wait(timeoutMs);
      stopListening();

      const sinceLastReleaseMs = performance.now() - Math.max(waitingSince, this.releasedAt);

      if (this.inUse.size >= max && sinceLastReleaseMs >= timeoutMs - 1) {
        throw new TimeoutError(
          `None of ${max} open transactions has ended in ${timeoutMs} ms. If they are nested, raise maxTransactions.`,
        );
      }
    }

    if (this.isClosed) throw closedError('template');
    signal.throwIfAborted();

    let index = 0;
    while (this.inUse.has(index)) index++;

    this.inUse.add(index);
    return index;
  }

  private producerAt(index: number): Producer<Key, Value> {
    if (this.isClosed) throw closedError('template');

    const transactionalId = this.limits.prefix + index;
    const producer = this.producers.get(index) ?? this.kafka.producer({ ...this.options, transactionalId });

    this.producers.set(index, producer);
    return producer;
  }

  private async discard(index: number, options: CloseOptions): Promise<void> {
    const producer = this.producers.get(index);
    this.producers.delete(index);
    await producer?.close(options);
  }
}

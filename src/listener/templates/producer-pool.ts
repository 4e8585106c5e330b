import type { OffsetSource } from '../../client/group/types.js';
import type { Kafka } from '../../client/kafka.js';
import type { CloseOptions } from '../../client/common/options.js';
import { TransactionError } from '../../client/producer/errors.js';
import type { ProducerOptions } from '../../client/producer/options.js';
import type { Producer } from '../../client/producer/producer.js';
import type { Offers, Work } from '../../client/producer/transaction.js';
import { closedError, TimeoutError } from '../../support/errors.js';
import { Condition, onAbort, Mutex } from '../../support/async.js';

/** As long as a transaction may take by default, and then its commit. */
const DEFAULT_PATIENCE_MS = 120_000;

/** Transactional producers, each lent to one transaction at a time. Their ids are the prefix and a number. */
export class ProducerPool<Key, Value> {
  private readonly producers = new Map<number, Producer<Key, Value>>();
  private readonly lent = new Set<number>();
  private readonly returns = new Condition();
  private readonly turns = new WeakMap<OffsetSource, Mutex>();
  private returnedAt = -Infinity;
  private isClosed = false;

  constructor(
    private readonly kafka: Kafka,
    private readonly options: ProducerOptions<Key, Value>,
    private readonly limits: { readonly prefix: string; readonly max: number },
  ) {}

  transaction<Result>(work: Work<Key, Value, Result>, offers: Offers = new Map()): Promise<Result> {
    const [consumer] = offers.keys();
    if (!consumer) return this.run(work, offers);

    // A later transaction's offsets would cover the records of an earlier one, which may yet fail.
    const turns = this.turns.get(consumer) ?? new Mutex();
    this.turns.set(consumer, turns);
    return turns.run(() => this.run(work, offers));
  }

  async close(options: CloseOptions): Promise<void> {
    this.isClosed = true;
    this.returns.notifyAll();
    await Promise.all([...this.producers.keys()].map((slot) => this.discard(slot, options)));
  }

  private async run<Result>(work: Work<Key, Value, Result>, offers: Offers): Promise<Result> {
    const slot = await this.borrow();

    try {
      return await this.producerAt(slot).runTransaction(work, offers);
    } catch (error) {
      // It was fenced, or its transaction timed out. The next gets a new producer under the same id.
      if (error instanceof TransactionError && error.fatal) await this.discard(slot, { timeoutMs: 0 });
      throw error;
    } finally {
      this.lent.delete(slot);
      this.returnedAt = performance.now();
      this.returns.notifyOne();
    }
  }

  /** The lowest free number, so that a restart takes the same ids and aborts what they left open. */
  private async borrow(): Promise<number> {
    const { max } = this.limits;
    const { signal } = this.kafka.cluster;
    const patienceMs = Math.max(DEFAULT_PATIENCE_MS, 2 * (this.options.transactionTimeoutMs ?? 0));

    while (this.lent.size >= max && !this.isClosed && !signal.aborted) {
      const waitingSince = performance.now();
      const stopListening = onAbort(signal, () => this.returns.notifyAll());

      await this.returns.wait(patienceMs);
      stopListening();

      const quietMs = performance.now() - Math.max(waitingSince, this.returnedAt);

      if (this.lent.size >= max && quietMs >= patienceMs - 1) {
        throw new TimeoutError(
          `None of ${max} open transactions has ended in ${patienceMs} ms. If they are nested, raise maxTransactions.`,
        );
      }
    }

    if (this.isClosed) throw closedError('template');
    signal.throwIfAborted();

    let slot = 0;
    while (this.lent.has(slot)) slot++;

    this.lent.add(slot);
    return slot;
  }

  private producerAt(slot: number): Producer<Key, Value> {
    if (this.isClosed) throw closedError('template');

    const transactionalId = this.limits.prefix + slot;
    const producer = this.producers.get(slot) ?? this.kafka.producer({ ...this.options, transactionalId });

    this.producers.set(slot, producer);
    return producer;
  }

  private async discard(slot: number, options: CloseOptions): Promise<void> {
    const producer = this.producers.get(slot);
    this.producers.delete(slot);
    await producer?.close(options);
  }
}

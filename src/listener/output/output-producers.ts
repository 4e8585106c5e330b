import type { Kafka } from '../../client/kafka.js';
import { MAX_IDEMPOTENT_IN_FLIGHT, type ProducerOptions } from '../../client/producer/options.js';
import type { Producer } from '../../client/producer/producer.js';
import { closedError } from '../../support/errors.js';
import type { ProducerDefaults, TransactionalOptions } from '../options/listener-options.js';
import { ProducerPool } from '../templates/producer-pool.js';
import { forTransactions } from '../templates/producer-defaults.js';
import { withOriginalKeyAndValue, type Output } from './output.js';

type AnyProducerOptions = ProducerOptions<unknown, unknown>;

const MIB = 1024 * 1024;

/**
 * How long `close()` waits for open transactions to abort. One that is left open blocks `read_committed` consumers
 * until it times out.
 */
const ABORT_TIMEOUT_MS = 1000;

/**
 * Producer options for a forwarded record that was too large. Any record that was consumed must be sendable, but it may
 * have fitted into its source topic only when compressed.
 */
const OVERSIZED_OPTIONS = {
  maxRequestSize: 128 * MIB,
  bufferMemory: 256 * MIB,
  compressionType: 'gzip',
} as const;

/** The producers that write one listener's outputs. Each is created when it is first needed. */
export class OutputProducers {
  private readonly nonTransactional = new Map<number, Producer<unknown, unknown>>();
  private readonly pools = new Map<string, ProducerPool<unknown, unknown>>();
  private isIdempotenceDenied = false;
  private isClosed = false;

  constructor(
    private readonly kafka: Kafka,
    private readonly defaults: ProducerDefaults,
  ) {}

  producerFor({ record, isReply, isOversized }: Output): Producer<unknown, unknown> {
    const { isIdempotenceDenied } = this;

    // A requester must not be able to trigger topic creation. Retry and dead-letter topics must be created from their
    // `TopicSpec`, not with the broker's defaults.
    const forbidsCreation = isReply || record.topicSpec !== undefined;

    // One producer for each combination of the three flags.
    const variant = +forbidsCreation + 2 * +isOversized + 4 * +isIdempotenceDenied;

    return this.getOrCreate(this.nonTransactional, variant, () => {
      const producer = this.kafka.producer({
        lingerMs: 0,
        ...forOutputs(this.defaults),
        ...(forbidsCreation && { allowAutoCreateTopics: false }),
        ...(isOversized && OVERSIZED_OPTIONS),
        ...(isIdempotenceDenied && { enableIdempotence: false }),
        // With `acks` lowered, the application's defaults may allow more requests in flight than idempotence does.
        maxInFlightRequestsPerConnection: Math.min(
          this.defaults.maxInFlightRequestsPerConnection ?? Infinity,
          MAX_IDEMPOTENT_IN_FLIGHT,
        ),
        // Offsets are committed once these writes succeed, so they must be durable.
        acks: 'all',
      });

      producer.failInOrder();
      return producer;
    });
  }

  /** Returns the pool of transactional producers whose ids begin with `prefix`. */
  poolFor(
    prefix: string,
    options: Omit<TransactionalOptions, 'transactionalIdPrefix'>,
    isOversized: boolean,
  ): ProducerPool<unknown, unknown> {
    const limits = { prefix: isOversized ? `${prefix}oversized-` : prefix, max: Infinity };
    const all = forOutputs({
      ...forTransactions(this.defaults),
      ...(options as AnyProducerOptions),
      ...(isOversized && OVERSIZED_OPTIONS),
    });

    return this.getOrCreate(this.pools, limits.prefix, () => new ProducerPool(this.kafka, all, limits));
  }

  /** Whether idempotence is enabled only by default rather than explicitly, so that it may be disabled. */
  get isIdempotentByDefault(): boolean {
    return this.defaults.enableIdempotence === undefined && !this.isIdempotenceDenied;
  }

  /** Called when the cluster denies InitProducerId. Duplicates do less harm than a partition that can never advance. */
  disableIdempotence(): void {
    this.isIdempotenceDenied = true;
    this.kafka.cluster.log.warn(
      'The cluster denies this client idempotent writes, so results, retries and dead letters are sent without, and ' +
        "may be duplicated. Allow IdempotentWrite, or set the application's producer.enableIdempotence to false.",
    );
  }

  async close(): Promise<void> {
    this.isClosed = true;

    await Promise.all([
      ...Array.from(this.nonTransactional.values(), (producer) => producer.close({ timeoutMs: 0 })),
      ...Array.from(this.pools.values(), (pool) => pool.close({ timeoutMs: ABORT_TIMEOUT_MS })),
    ]);
  }

  private getOrCreate<Key, T>(known: Map<Key, T>, key: Key, create: () => T): T {
    if (this.isClosed) throw closedError('listener');
    if (!known.has(key)) known.set(key, create());
    return known.get(key)!;
  }
}

function forOutputs(options: AnyProducerOptions): AnyProducerOptions {
  return { ...options, partitioner: options.partitioner && withOriginalKeyAndValue(options.partitioner) };
}

import { ConfigError } from '../../support/errors.js';
import { COMPRESSION_TYPES, type CompressionType } from '../../protocol/records/compression/index.js';
import { aSerializer, type Serializer } from '../../serde/serde.js';
import { aBoolean, aFunction, anInteger, checkOptions, oneOf } from '../../support/options.js';
import { withDefaults, type Rules } from '../../support/options.js';
import { aName, CLIENT_RULES, type ClientOptions, type ClientSettings } from '../common/options.js';
import type { Partitioner, RawData } from './types.js';

/** The options of `kafka.producer()`. */
export interface ProducerOptions<Key = RawData, Value = RawData> extends ClientOptions {
  /** Serializes keys. Without it, keys are strings or bytes. */
  key?: Serializer<Key>;
  /** Serializes values. Without it, values are strings or bytes. */
  value?: Serializer<Value>;
  /**
   * Which replicas must have a record before it is acknowledged: all in-sync replicas (`'all'` or -1, the default),
   * only the leader (1), or none (0).
   */
  acks?: 'all' | -1 | 1 | 0;
  /** Prevents retries from writing duplicates. The default is true, unless `acks` or `retries` rules it out. */
  enableIdempotence?: boolean;
  /** The compression codec for batches. The default is `'none'`. */
  compressionType?: CompressionType;
  /** How long a record may wait for others to share its batch. The default is 5. */
  lingerMs?: number;
  /**
   * The maximum size of a batch in bytes. By default a batch is ready to send at 16 KiB, and can grow to 256 KiB while
   * it waits to be sent.
   */
  batchSize?: number;
  /** The memory limit for batches that are not yet acknowledged. The default is 32 MiB. */
  bufferMemory?: number;
  /**
   * The memory limit for records that are waiting for buffer memory, metadata or a serde. Beyond it, sends fail with
   * `BUFFER_FULL`. The default is 64 MiB.
   */
  maxWaitingBytes?: number;
  /** How long a send may wait for metadata or memory, and a transaction for each step. The default is 60,000. */
  maxBlockMs?: number;
  /** How long a buffered record may take to be acknowledged, retries included. The default is 120,000. */
  deliveryTimeoutMs?: number;
  /** How many times a batch is retried. By default only `deliveryTimeoutMs` limits the retries. */
  retries?: number;
  /** How many Produce requests may be in flight to one broker. The default is 5, the most that idempotence allows. */
  maxInFlightRequestsPerConnection?: number;
  /** The maximum size of a request in bytes, which also limits the size of a record. The default is 1 MiB. */
  maxRequestSize?: number;
  /**
   * Chooses each record's partition. By default, keys are hashed with murmur2 as in the Java producer, and records
   * without a key fill one partition's batch at a time.
   */
  partitioner?: Partitioner<Key, Value>;
  /** Whether to let a broker with `auto.create.topics.enable` create a missing topic. The default is true. */
  allowAutoCreateTopics?: boolean;
  /**
   * How long the producer keeps an unused topic's metadata. It is dropped at the next metadata refresh after that. The
   * default is 300,000.
   */
  metadataMaxIdleMs?: number;
  /** Makes the producer transactional. A newer producer with the same id fences this one. */
  transactionalId?: string;
  /** How long a transaction may stay open before the broker aborts it. The default is 60,000. */
  transactionTimeoutMs?: number;
}

export const MAX_IDEMPOTENT_IN_FLIGHT = 5;

const DEFAULTS = {
  acks: 'all' as NonNullable<ProducerOptions['acks']>,
  compressionType: 'none' as CompressionType,
  lingerMs: 5,
  bufferMemory: 32 * 1024 * 1024,
  maxWaitingBytes: 64 * 1024 * 1024,
  maxBlockMs: 60_000,
  deliveryTimeoutMs: 120_000,
  retries: 0x7fffffff,
  maxInFlightRequestsPerConnection: MAX_IDEMPOTENT_IN_FLIGHT,
  maxRequestSize: 1024 * 1024,
  allowAutoCreateTopics: true,
  metadataMaxIdleMs: 300_000,
  transactionTimeoutMs: 60_000,
};

export const PRODUCER_RULES: Rules<ProducerOptions> = {
  ...CLIENT_RULES,
  key: aSerializer,
  value: aSerializer,
  acks: oneOf('all', -1, 1, 0),
  enableIdempotence: aBoolean,
  compressionType: oneOf(...COMPRESSION_TYPES),
  lingerMs: anInteger(),
  batchSize: anInteger(),
  bufferMemory: anInteger(1024, Number.MAX_SAFE_INTEGER),
  maxWaitingBytes: anInteger(1024, Number.MAX_SAFE_INTEGER),
  maxBlockMs: anInteger(),
  deliveryTimeoutMs: anInteger(1),
  retries: anInteger(),
  maxInFlightRequestsPerConnection: anInteger(1),
  maxRequestSize: anInteger(1024),
  partitioner: aFunction,
  allowAutoCreateTopics: aBoolean,
  metadataMaxIdleMs: anInteger(1),
  transactionalId: aName,
  transactionTimeoutMs: anInteger(1),
};

export type ProducerSettings = ClientSettings &
  Readonly<Omit<typeof DEFAULTS, 'acks'>> &
  Readonly<Pick<ProducerOptions<unknown, unknown>, 'key' | 'value' | 'partitioner' | 'transactionalId'>> & {
    readonly acks: -1 | 0 | 1;
    readonly enableIdempotence: boolean;
    /** A batch of this size is sent without waiting for `lingerMs`. */
    readonly readyBatchBytes: number;
    readonly maxBatchBytes: number;
  };

export function toProducerSettings(client: ClientSettings, given: object): ProducerSettings {
  checkOptions('kafka.producer()', given, PRODUCER_RULES);

  const options = withDefaults({ ...client, ...DEFAULTS }, given as ProducerOptions<unknown, unknown>);
  const { batchSize, maxRequestSize, bufferMemory, lingerMs, deliveryTimeoutMs } = options;
  const acks = options.acks === 'all' ? -1 : options.acks;

  if (deliveryTimeoutMs <= lingerMs) {
    throw new ConfigError(
      `Records would expire while they linger. Set deliveryTimeoutMs (${deliveryTimeoutMs}) above lingerMs (${lingerMs}).`,
    );
  }

  const maxBatchBytes = Math.min(batchSize ?? 256 * 1024, maxRequestSize, Math.floor(bufferMemory / 4));
  const readyBatchBytes = Math.min(batchSize ?? 16 * 1024, maxBatchBytes);

  return { ...options, acks, maxBatchBytes, readyBatchBytes, enableIdempotence: isIdempotent(options, acks) };
}

function isIdempotent(options: ProducerOptions<unknown, unknown> & typeof DEFAULTS, acks: number): boolean {
  const { enableIdempotence, transactionalId, retries, maxInFlightRequestsPerConnection } = options;
  const requiredBy =
    transactionalId === undefined ? enableIdempotence && 'enableIdempotence' : 'transactionalId';

  const unmetRequirement =
    (enableIdempotence === false && 'enableIdempotence to be true') ||
    (acks !== -1 && "acks to be 'all'") ||
    (retries === 0 && 'retries to be above 0');

  if (requiredBy && unmetRequirement)
    throw new ConfigError(`${requiredBy} needs ${unmetRequirement}. Change one of the two.`);
  if (unmetRequirement) return false;

  if (maxInFlightRequestsPerConnection > MAX_IDEMPOTENT_IN_FLIGHT) {
    throw new ConfigError(
      `A broker can spot duplicates among ${MAX_IDEMPOTENT_IN_FLIGHT} requests only. Lower ` +
        'maxInFlightRequestsPerConnection to that, or set enableIdempotence to false.',
    );
  }

  return true;
}

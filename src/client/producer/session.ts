import { toKafkaError, type KafkaError } from '../../support/errors.js';
import { InitProducerId } from '../../protocol/apis/index.js';
import { throwIfError } from '../../protocol/broker-error.js';
import { hasTrait } from '../../protocol/error-codes.js';
import { ignore, sleep } from '../../support/async.js';
import { retryBackoff, type Cluster } from '../cluster/cluster.js';
import { TRIES_PER_BROKER } from '../cluster/any-broker-connection.js';
import { UNEXPLAINED_RETRIES } from '../common/retriable-errors.js';
import type { TopicPartition } from '../common/topic-partition.js';
import type { ProducerSettings } from './options.js';

/** A producer id and epoch. Sequence numbers start from 0 for each such pair. */
export interface ProducerIdentity {
  readonly producerId: bigint;
  readonly producerEpoch: number;
}

export const NO_IDENTITY: ProducerIdentity = { producerId: -1n, producerEpoch: -1 };

/** The callbacks through which a session affects the batches that are waiting for it. */
export interface ProducerSessionHost {
  /** `identityFor` may now return an identity where it returned undefined before. */
  wake(): void;
  /** Reports a retriable error that is delaying the batches. */
  delay(reason: KafkaError): void;
  failUnsent(reason: unknown): void;
}

/**
 * The part of producing that differs between plain, idempotent and transactional producers: mainly, which producer id
 * and epoch a batch is written with.
 */
export interface ProducerSession {
  readonly transactionalId: string | null;
  readonly maxProduceVersion: number;

  /**
   * Returns the identity with which to write to a partition. If it returns undefined, the session is sending the
   * request that is needed first, and will call `wake` on its host.
   */
  identityFor(target: TopicPartition): ProducerIdentity | undefined;

  /** Whether this is the current identity and only the transaction coordinator may bump its epoch. */
  isBoundTo?(identity: ProducerIdentity): boolean;

  /** Discards this identity, because a partition has used up its epochs. */
  retire(identity: ProducerIdentity): void;

  /** Called when a record has failed and will not be retried. */
  onFailure(error: KafkaError): void;
}

export const plainSession: ProducerSession = {
  transactionalId: null,
  maxProduceVersion: Infinity,
  identityFor: () => NO_IDENTITY,
  retire: ignore,
  onFailure: ignore,
};

/** The session of an idempotent producer without transactions. It requests a producer id on first use. */
export class IdempotentSession implements ProducerSession {
  readonly transactionalId = null;
  readonly maxProduceVersion = Infinity;

  private identity: ProducerIdentity | undefined;
  private isAcquiring = false;
  private tries = 0;

  constructor(
    private readonly cluster: Cluster,
    private readonly settings: ProducerSettings,
    private readonly host: ProducerSessionHost,
    private readonly signal: AbortSignal,
  ) {}

  identityFor(): ProducerIdentity | undefined {
    if (!this.identity && !this.isAcquiring) void this.acquire();
    return this.identity;
  }

  retire(identity: ProducerIdentity): void {
    if (this.identity === identity) this.identity = undefined;
  }

  onFailure(): void {}

  private async acquire(): Promise<void> {
    const backoff = retryBackoff(this.settings);
    const deadline = performance.now() + this.settings.deliveryTimeoutMs;
    let unexplained = 0;
    this.isAcquiring = true;

    while (!this.identity && !this.signal.aborted && performance.now() < deadline) {
      try {
        this.identity = await this.initProducerId();
      } catch (thrown) {
        const error = toKafkaError(thrown);
        const mayRepeat = hasTrait(error, 'unexplained') && unexplained++ < UNEXPLAINED_RETRIES;

        if (!error.retriable && !mayRepeat) {
          this.host.failUnsent(error);
          break;
        }

        this.cluster.log.debug(error.message);
        this.host.delay(error);
        await sleep(backoff.next(), this.signal).catch(ignore);
      }
    }

    this.isAcquiring = false;
    this.host.wake();
  }

  private async initProducerId(): Promise<ProducerIdentity> {
    const { anyBroker } = this.cluster;

    // A broker that cannot reach the controller runs out of producer ids, while other brokers may still have some.
    if (++this.tries % TRIES_PER_BROKER === 0) anyBroker.switchBroker();

    const connection = await anyBroker.connection();
    const request = { transactionalId: null, transactionTimeoutMs: 0x7fffffff };
    const { errorCode, producerId, producerEpoch } = await connection.send(InitProducerId, request);

    throwIfError(errorCode, 'get a producer id for idempotent writes');
    return { producerId, producerEpoch };
  }
}

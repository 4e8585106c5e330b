import { closedError, ConnectionError, ProtocolError, type KafkaError } from '../../support/errors.js';
import { FindCoordinator, InitProducerId, OffsetFetch } from '../../protocol/apis/index.js';
import { BrokerError } from '../../protocol/broker-error.js';
import { ErrorCode, hasTrait } from '../../protocol/error-codes.js';
import type { Api, RequestOf, ResponseOf } from '../../protocol/schema/index.js';
import { abortable, ignore, settlesWithin } from '../../support/async.js';
import { Backoff } from '../../support/retry.js';
import type { Connection, SendOptions } from '../network/connection.js';
import type { AdvertisedBroker } from '../common/options.js';
import { asRetriable, retriableIfUnexplained, UNEXPLAINED_RETRIES } from '../common/retriable-errors.js';
import type { Cluster } from './cluster.js';
import { TRIES_PER_BROKER } from './any-broker-connection.js';
import type { ConnectionPool } from './pool.js';

const KINDS = {
  group: { keyType: 0, topic: '__consumer_offsets' },
  transaction: { keyType: 1, topic: '__transaction_state' },
} as const;

/** While a response is overdue, FindCoordinator is repeated at intervals that grow within this range. */
const RECHECK_MS = { first: 1000, max: 4000 };

/** These requests are safe to retry, so they are retried a few times after an error with the `unexplained` trait. */
const SAFE_TO_REPEAT: ReadonlySet<Api> = new Set([OffsetFetch, InitProducerId]);

/** What `errorFor` needs to know about the response that an error code came from. */
interface ResponseContext {
  readonly broker: AdvertisedBroker;
  readonly api: Api;
  /** How many consecutive earlier responses of this API had an `unexplained` error. */
  readonly unexplainedBefore: number;
  isUnexplained: boolean;
}

/**
 * The result of FindCoordinator. `broker` is a new object each time the coordinator is rediscovered, so comparing by
 * identity shows whether a failure concerns the current coordinator or an earlier one.
 */
interface CoordinatorLocation {
  broker?: AdvertisedBroker;
  pendingLookup?: Promise<AdvertisedBroker>;
}

/**
 * Sends requests to the coordinator of a group or a transactional id. It discovers the coordinator with
 * FindCoordinator, and rediscovers it when it moves. Callers do their own retries.
 */
export class Coordinator {
  /** Consecutive FindCoordinator responses with COORDINATOR_NOT_AVAILABLE. */
  private unavailableCount = 0;
  private lookups = 0;
  /** Callers check a response's error codes synchronously, so the codes always belong to the latest response. */
  private latest: ResponseContext | undefined;
  private readonly latestByApi = new Map<Api, ResponseContext>();
  private readonly inFlight = new Set<{ readonly broker: AdvertisedBroker }>();

  constructor(
    private readonly cluster: Cluster,
    private readonly pool: ConnectionPool,
    private readonly kind: keyof typeof KINDS,
    private readonly key: string,
    private readonly location: CoordinatorLocation = {},
  ) {}

  /** Returns a `Coordinator` that uses another pool's connections. The two share the coordinator's location. */
  withPool(pool: ConnectionPool): Coordinator {
    return new Coordinator(this.cluster, pool, this.kind, this.key, this.location);
  }

  /** Aborts when the connection pool closes. */
  get signal(): AbortSignal {
    return this.pool.signal;
  }

  /** Returns a connection to the coordinator. It does not retry. */
  async connection(): Promise<Connection> {
    return this.connect(this.location.broker ?? (await this.locate()));
  }

  /** Sends one request, without retrying. Pass the error codes in the response to `check`. */
  async send<A extends Api>(api: A, request: RequestOf<A>, options?: SendOptions): Promise<ResponseOf<A>> {
    const broker = this.location.broker ?? (await this.locate());
    const pending = { broker };
    this.inFlight.add(pending);

    // The coordinator may move before the connection opens. This call has then already failed, so nothing is sent.
    const sending = this.connect(broker).then((connection) => {
      if (!this.inFlight.has(pending)) throw closedError('request');
      return connection.send(api, request, options);
    });

    try {
      await this.watchForMove(broker, sending);

      const response = await sending;
      this.onResponse(broker, api);
      return response;
    } catch (error) {
      if (error instanceof ConnectionError) this.markUnknown(broker);
      throw error;
    } finally {
      this.inFlight.delete(pending);
    }
  }

  /** Throws unless the code means success. `action` completes "Could not …". */
  check(errorCode: number, action: string, brokerMessage?: string | null): void {
    if (errorCode !== ErrorCode.NONE) throw this.errorFor(errorCode, action, brokerMessage);
  }

  /** Builds the error for a code in the latest response. If the coordinator has moved, it also forgets its location. */
  errorFor(errorCode: number, action: string, brokerMessage?: string | null): KafkaError {
    const { latest } = this;
    if (hasTrait(errorCode, 'coordinatorMoved')) this.markUnknown(latest?.broker);

    const error = this.cluster.errorFrom(latest?.broker.nodeId ?? -1, errorCode, action, brokerMessage);
    if (!latest || !hasTrait(errorCode, 'unexplained')) return error;

    latest.isUnexplained = true;
    const mayRepeat = SAFE_TO_REPEAT.has(latest.api) && latest.unexplainedBefore < UNEXPLAINED_RETRIES;
    return mayRepeat ? asRetriable(error) : error;
  }

  /** Fails the requests in flight, and makes the next request rediscover the coordinator. */
  disconnect(): void {
    for (const { broker } of this.inFlight) {
      this.pool.disconnect(broker.nodeId);
      this.markUnknown(broker);
    }
  }

  private onResponse(broker: AdvertisedBroker, api: Api): void {
    const previous = this.latestByApi.get(api);
    const unexplainedBefore = previous?.isUnexplained ? previous.unexplainedBefore + 1 : 0;

    this.latest = { broker, api, unexplainedBefore, isUnexplained: false };
    this.latestByApi.set(api, this.latest);
  }

  /** Clears the location, unless the coordinator has been rediscovered since `broker` was looked up. */
  private markUnknown(broker: AdvertisedBroker | undefined): void {
    if (this.location.broker === broker) this.location.broker = undefined;
  }

  private async connect(broker: AdvertisedBroker): Promise<Connection> {
    try {
      return await this.pool.get(broker);
    } catch (error) {
      this.markUnknown(broker);
      throw error;
    }
  }

  /**
   * Waits for `sending` to settle, and throws if the coordinator moves meanwhile. A frozen broker keeps its connections
   * open, so the only way to notice that it was replaced is to ask another broker.
   */
  private async watchForMove(target: AdvertisedBroker, sending: Promise<unknown>): Promise<void> {
    const settled = sending.then(ignore, ignore);
    const backoff = new Backoff(RECHECK_MS.first, RECHECK_MS.max);

    while (!(await settlesWithin(settled, backoff.next()))) {
      const current = await Promise.race([settled, this.lookUp().catch(ignore)]);
      if (!current || current.nodeId === target.nodeId) continue;

      this.pool.disconnect(target.nodeId);
      throw new ConnectionError(
        'NOT_COORDINATOR',
        `Broker ${target.nodeId} does not respond, and broker ${current.nodeId} is now ${this.role}.`,
      );
    }
  }

  private get role(): string {
    return `the coordinator of ${this.kind === 'group' ? 'group' : 'transactional id'} "${this.key}"`;
  }

  /**
   * Looks up the coordinator, and switches to another broker every few lookups, because a broker that is partitioned
   * from its cluster keeps returning the former coordinator.
   */
  private locate(): Promise<AdvertisedBroker> {
    if (!this.location.pendingLookup && ++this.lookups % TRIES_PER_BROKER === 0)
      this.cluster.anyBroker.switchBroker();
    return this.lookUp();
  }

  private async lookUp(): Promise<AdvertisedBroker> {
    const { location, signal } = this;
    signal.throwIfAborted();

    location.pendingLookup ??= this.sendFindCoordinator().finally(() => (location.pendingLookup = undefined));
    return abortable(location.pendingLookup, signal);
  }

  private async sendFindCoordinator(): Promise<AdvertisedBroker> {
    const { cluster, key } = this;
    if (cluster.topology.brokers.size === 0) await cluster.metadata.refresh([]);

    const connection = await cluster.anyBroker.connection();
    const request = { key, coordinatorKeys: [key], keyType: KINDS[this.kind].keyType };
    const response = await connection.send(FindCoordinator, request, { minVersion: 1 });
    const found = connection.versions.choose(FindCoordinator) < 4 ? response : response.coordinators[0];

    if (!found)
      throw new ProtocolError('MALFORMED_MESSAGE', `The broker named no coordinator for "${key}".`, {
        retriable: true,
      });
    if (found.errorCode !== ErrorCode.NONE) throw await this.lookupError(found.errorCode, found.errorMessage);

    const { nodeId, host, port } = found;
    this.unavailableCount = 0;
    if (this.location.broker?.nodeId !== nodeId) this.location.broker = { nodeId, host, port };
    return this.location.broker;
  }

  /**
   * Builds the error for a failed FindCoordinator. If the coordinator lacks the listener that this client uses, the
   * broker reports only COORDINATOR_NOT_AVAILABLE. The metadata of the internal topic shows the real cause.
   */
  private async lookupError(errorCode: number, brokerMessage: string | null): Promise<KafkaError> {
    const { role } = this;

    // The first few failures are normal: a cluster's first group has to wait for the internal topic to be created.
    if (errorCode === ErrorCode.COORDINATOR_NOT_AVAILABLE && ++this.unavailableCount > 2) {
      const { topic } = KINDS[this.kind];
      const refreshed = await this.cluster.metadata.refresh([topic]).catch(ignore);
      const partitions = refreshed?.topics.get(topic)?.partitions ?? [];
      const partition = partitions[(javaHashCode(this.key) & 0x7fffffff) % partitions.length];

      if (partition?.errorCode === ErrorCode.LISTENER_NOT_FOUND) {
        return this.cluster.listenerCheck.missingListenerError(role, partition.replicas);
      }
    }

    return retriableIfUnexplained(new BrokerError(errorCode, `find ${role}`, brokerMessage));
  }
}

/** Brokers choose a key's partition of the internal topic by the absolute value of Java's `String.hashCode`. */
function javaHashCode(text: string): number {
  let hash = 0;
  for (let index = 0; index < text.length; index++) hash = (Math.imul(hash, 31) + text.charCodeAt(index)) | 0;
  return Math.abs(hash);
}

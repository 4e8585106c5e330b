import { ConnectionError, ProtocolError, type KafkaError } from '../../errors.js';
import { FindCoordinator } from '../../protocol/apis/index.js';
import { BrokerError } from '../../protocol/broker-error.js';
import { ErrorCode } from '../../protocol/error-codes.js';
import type { Api, RequestOf, ResponseOf } from '../../protocol/schema/index.js';
import { ignore } from '../../support/async.js';
import type { Connection, SendOptions } from '../network/connection.js';
import type { AdvertisedBroker } from '../options.js';
import type { Cluster } from './cluster.js';
import { TRIES_PER_BROKER } from './entrance.js';
import type { ConnectionPool } from './pool.js';

const KINDS = {
  group: { keyType: 0, topic: '__consumer_offsets' },
  transaction: { keyType: 1, topic: '__transaction_state' },
} as const;

/** A coordinator that runs out of time may have lost its replicas, and its role with them. */
const MOVED: readonly number[] = [
  ErrorCode.NOT_COORDINATOR,
  ErrorCode.COORDINATOR_NOT_AVAILABLE,
  ErrorCode.REQUEST_TIMED_OUT,
];

/** What is known of where a coordinator is. */
interface Location {
  broker?: AdvertisedBroker;
  finding?: Promise<AdvertisedBroker>;
}

/** Finds the broker that manages a group or a transactional id, and finds it again when it moves. */
export class Coordinator {
  private misses = 0;
  private lookups = 0;

  constructor(
    private readonly cluster: Cluster,
    private readonly pool: ConnectionPool,
    private readonly kind: keyof typeof KINDS,
    private readonly key: string,
    private readonly location: Location = {},
  ) {}

  /** The same coordinator over other connections. When either finds that it has moved, both know. */
  over(pool: ConnectionPool): Coordinator {
    return new Coordinator(this.cluster, pool, this.kind, this.key, this.location);
  }

  /** Makes one attempt. */
  async connection(): Promise<Connection> {
    const broker =
      this.location.broker ??
      (await (this.location.finding ??= this.find().finally(() => (this.location.finding = undefined))));

    try {
      return await this.pool.get(broker);
    } catch (error) {
      this.location.broker = undefined;
      throw error;
    }
  }

  /** Makes one attempt. Pass the codes in the response to `check`. */
  async send<A extends Api>(api: A, request: RequestOf<A>, options?: SendOptions): Promise<ResponseOf<A>> {
    const connection = await this.connection();

    try {
      return await connection.send(api, request, options);
    } catch (error) {
      if (error instanceof ConnectionError) this.location.broker = undefined;
      throw error;
    }
  }

  /** Throws unless the code means success. `action` completes "Could not …". */
  check(errorCode: number, action: string, brokerMessage?: string | null): void {
    if (errorCode !== ErrorCode.NONE) throw this.errorFor(errorCode, action, brokerMessage);
  }

  errorFor(errorCode: number, action: string, brokerMessage?: string | null): KafkaError {
    const nodeId = this.location.broker?.nodeId ?? -1;
    if (MOVED.includes(errorCode)) this.location.broker = undefined;

    return this.cluster.errorFrom(nodeId, errorCode, action, brokerMessage);
  }

  /** Fails the requests that wait for the coordinator, and has the next one look for it again. */
  hangUp(): void {
    if (this.location.broker) this.pool.drop(this.location.broker.nodeId);
    this.location.broker = undefined;
  }

  private async find(): Promise<AdvertisedBroker> {
    const { cluster, key } = this;
    if (cluster.topology.brokers.size === 0) await cluster.metadata.refresh();
    if (++this.lookups % TRIES_PER_BROKER === 0) cluster.entrance.moveOn();

    const connection = await cluster.entrance.connection();
    const request = { key, coordinatorKeys: [key], keyType: KINDS[this.kind].keyType };
    const response = await connection.send(FindCoordinator, request, { minVersion: 1 });
    const answer = connection.versions.choose(FindCoordinator) < 4 ? response : response.coordinators[0];

    if (!answer)
      throw new ProtocolError('MALFORMED_MESSAGE', `The broker named no coordinator for "${key}".`);
    if (answer.errorCode !== ErrorCode.NONE) throw await this.explain(answer.errorCode, answer.errorMessage);

    const { nodeId, host, port } = answer;
    this.misses = 0;
    return (this.location.broker = { nodeId, host, port });
  }

  /** A coordinator that lacks our listener is reported as merely unavailable. Its topic's metadata says more. */
  private async explain(errorCode: number, brokerMessage: string | null): Promise<KafkaError> {
    const role = `the coordinator of ${this.kind === 'group' ? 'group' : 'transactional id'} "${this.key}"`;

    // The first group of a cluster has to wait for that topic to be made, which is no cause for suspicion.
    if (errorCode === ErrorCode.COORDINATOR_NOT_AVAILABLE && ++this.misses > 2) {
      const { topic } = KINDS[this.kind];
      const refreshed = await this.cluster.metadata.refresh([topic]).catch(ignore);
      const partitions = refreshed?.topics.get(topic)?.partitions ?? [];
      const home = partitions[(javaHashCode(this.key) & 0x7fffffff) % partitions.length];

      if (home?.errorCode === ErrorCode.LISTENER_NOT_FOUND) {
        return this.cluster.listenerCheck.missingListener(role, home.replicas);
      }
    }

    return new BrokerError(errorCode, `find ${role}`, brokerMessage);
  }
}

/** Brokers place a key by the absolute value of Java's `String.hashCode`. */
function javaHashCode(text: string): number {
  let hash = 0;
  for (let index = 0; index < text.length; index++) hash = (Math.imul(hash, 31) + text.charCodeAt(index)) | 0;
  return Math.abs(hash);
}

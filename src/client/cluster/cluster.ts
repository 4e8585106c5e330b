import { closedError, type KafkaError } from '../../support/errors.js';
import { BrokerError } from '../../protocol/broker-error.js';
import { ErrorCode, hasTrait } from '../../protocol/error-codes.js';
import { createLifetime } from '../../support/async.js';
import { Log } from '../../support/log.js';
import { checkOptions, pickOptions, withDefaults } from '../../support/options.js';
import { Backoff, retry } from '../../support/retry.js';
import { parseBootstrapServers, type Address } from '../network/address.js';
import type { Connection } from '../network/connection.js';
import { Dialer, type DialerSettings } from '../network/dialer.js';
import { toMechanism } from '../network/sasl/index.js';
import { createTlsConnector } from '../network/tls.js';
import { checkMaxApiVersions } from '../network/versions.js';
import { CLIENT_RULES, KAFKA_DEFAULTS, KAFKA_RULES } from '../common/options.js';
import type {
  AddressMapper,
  AdvertisedBroker,
  ClientOptions,
  ClientSettings,
  KafkaOptions,
} from '../common/options.js';
import { labelOf, type TopicPartition } from '../common/topic-partition.js';
import { AnyBrokerConnection } from './any-broker-connection.js';
import { AdvertisedListenerCheck } from './advertised-listener-check.js';
import { MetadataRefresher } from './metadata.js';
import { BrokerConnector, type DialContext } from './broker-connector.js';
import { NO_LEADER, topicError, Topology } from './topology.js';

/** Everything needed to connect to the cluster. `diagnose` uses it to open connections of its own. */
export interface ConnectionConfig {
  readonly bootstrapServers: readonly Address[];
  readonly dialerSettings: DialerSettings;
  readonly mapAddress: AddressMapper | undefined;
}

/** The state that the producers, consumers and admin client of one `Kafka` share: settings, logger and metadata. */
export class Cluster {
  readonly settings: ClientSettings;
  readonly connectionConfig: ConnectionConfig;
  readonly log: Log;
  readonly topology = new Topology();
  readonly anyBroker: AnyBrokerConnection;
  readonly metadata: MetadataRefresher;
  readonly listenerCheck: AdvertisedListenerCheck;
  readonly reconnectBackoff: () => Backoff;

  private readonly lifetime = createLifetime();
  private readonly connector: BrokerConnector;

  constructor(options: KafkaOptions) {
    checkOptions('new Kafka()', options, KAFKA_RULES);

    const { tls, sasl, logger, lookup, mapAddress, ...settings } = withDefaults(KAFKA_DEFAULTS, options);
    const { topology, signal } = this;
    checkMaxApiVersions(settings.maxApiVersions);

    const dialerSettings = {
      ...settings,
      lookup,
      tls: tls ? createTlsConnector(tls === true ? {} : tls) : undefined,
      sasl: sasl && toMechanism(sasl),
    };

    const dialer = new Dialer(dialerSettings);
    const connector = new BrokerConnector(dialer, topology, mapAddress);
    const context = { clientId: settings.clientId, requestTimeoutMs: settings.requestTimeoutMs, signal };
    const bootstrapServers = parseBootstrapServers(settings.bootstrapServers);
    const anyBroker = new AnyBrokerConnection(bootstrapServers, { dialer, connector, topology, context });

    this.settings = pickOptions<ClientOptions>(settings, CLIENT_RULES) as ClientSettings;
    this.connectionConfig = { bootstrapServers, dialerSettings, mapAddress };
    this.log = new Log(logger);
    this.connector = connector;
    this.anyBroker = anyBroker;
    this.metadata = new MetadataRefresher(topology, anyBroker, { settings, log: this.log, signal });
    this.listenerCheck = new AdvertisedListenerCheck({
      topology,
      anyBroker,
      connector,
      metadata: this.metadata,
    });
    this.reconnectBackoff = () => new Backoff(settings.reconnectBackoffMs, settings.reconnectBackoffMaxMs);
  }

  /** Aborts when the client closes. */
  get signal(): AbortSignal {
    return this.lifetime.signal;
  }

  /** Opens a connection for a pool. */
  async dial(broker: AdvertisedBroker, context: DialContext): Promise<Connection> {
    const startedAt = performance.now();

    try {
      return await this.connector.dial(broker, context);
    } catch (error) {
      if (context.signal.aborted) throw error;
      throw await this.listenerCheck.unreachableError(broker, error, context, startedAt);
    }
  }

  /**
   * Returns the id of a partition's leader, or an error that says why there is none. `action` completes "Could not …".
   */
  leaderOf(target: TopicPartition, action: string): number | KafkaError {
    const topic = this.topology.topics.get(target.topic);
    const state = topic?.partitions[target.partition];

    if (!state) return topicError(topic?.errorCode || ErrorCode.UNKNOWN_TOPIC_OR_PARTITION, action);
    if (state.leader !== NO_LEADER && this.topology.brokers.has(state.leader)) return state.leader;

    return state.errorCode === ErrorCode.LISTENER_NOT_FOUND
      ? this.listenerCheck.missingListenerError(`the leader of ${labelOf(target)}`, state.replicas)
      : new BrokerError(ErrorCode.LEADER_NOT_AVAILABLE, action);
  }

  /** Builds the error for a code in a broker's response. If it means stale metadata, starts a refresh. */
  errorFrom(nodeId: number, errorCode: number, action: string, brokerMessage?: string | null): KafkaError {
    const error = new BrokerError(errorCode, action, brokerMessage);
    if (hasTrait(errorCode, 'staleMetadata')) this.metadata.invalidate();

    return (hasTrait(errorCode, 'misrouted') && this.listenerCheck.misroutedError(nodeId, error)) || error;
  }

  /** Repeats `attempt` while it fails with a retriable error, for up to `defaultApiTimeoutMs`. */
  retry<T>(
    action: string,
    options: { settings?: ClientSettings; timeoutMs?: number; signal?: AbortSignal },
    attempt: (signal: AbortSignal) => Promise<T>,
  ): Promise<T> {
    const { settings = this.settings, timeoutMs = settings.defaultApiTimeoutMs, signal } = options;
    return retry(
      action,
      { backoff: retryBackoff(settings), timeoutMs, signals: [signal, this.signal] },
      attempt,
    );
  }

  close(): void {
    this.lifetime.abort(closedError('Kafka client'));
    this.log.close();
  }
}

export function retryBackoff({ retryBackoffMs, retryBackoffMaxMs }: ClientSettings): Backoff {
  return new Backoff(retryBackoffMs, retryBackoffMaxMs);
}

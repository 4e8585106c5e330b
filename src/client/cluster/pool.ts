import { closedError, ConnectionError } from '../../support/errors.js';
import { createLifetime, onAbort, sleep } from '../../support/async.js';
import type { Backoff } from '../../support/retry.js';
import { isSameAddress, type Address } from '../network/address.js';
import type { Connection } from '../network/connection.js';
import type { AdvertisedBroker, ClientSettings } from '../common/options.js';
import type { Cluster } from './cluster.js';

/** The connection to one broker, and its reconnect back-off. */
interface BrokerState {
  readonly address: Address;
  readonly backoff: Backoff;
  connection?: Connection;
  opening?: Promise<Connection>;
  /** When the back-off ends, as a `performance.now()` value. */
  notBefore: number;
}

/**
 * One connection to each broker, opened on demand. A broker handles a connection's requests in order, so traffic that
 * must not wait behind other traffic, such as a long-polling Fetch, has its own pool.
 */
export class ConnectionPool {
  private readonly brokerStates = new Map<number, BrokerState>();
  private readonly lifetime = createLifetime();
  private readonly stopListening: () => void;

  constructor(
    private readonly cluster: Cluster,
    private readonly settings: ClientSettings,
  ) {
    this.stopListening = onAbort(cluster.signal, () => this.close());
  }

  /** Aborts when the pool closes. */
  get signal(): AbortSignal {
    return this.lifetime.signal;
  }

  /** Returns the connection if it is open and usable, and the broker's address has not changed since it was opened. */
  getIfReady(nodeId: number): Connection | undefined {
    const state = this.brokerStates.get(nodeId);
    if (!state?.connection?.isUsable) return undefined;

    const listed = this.cluster.topology.brokers.get(nodeId);
    return !listed || isSameAddress(listed, state.address) ? state.connection : undefined;
  }

  /** Returns the open connection, or makes one attempt to connect after any reconnect back-off. */
  async get(node: number | AdvertisedBroker): Promise<Connection> {
    this.lifetime.signal.throwIfAborted();

    const ready = this.getIfReady(typeof node === 'number' ? node : node.nodeId);
    if (ready) return ready;

    const broker = this.resolveBroker(node);
    const state = this.stateOf(broker);

    return (state.opening ??= this.open(broker, state).finally(() => (state.opening = undefined)));
  }

  /** Closes the connection to this broker, which fails its requests in flight. */
  disconnect(nodeId: number): void {
    this.brokerStates.get(nodeId)?.connection?.close();
  }

  close(): void {
    if (this.lifetime.signal.aborted) return;

    this.lifetime.abort(closedError('client'));

    // Not set yet if the cluster was already closed: the constructor's `onAbort` then calls this method at once.
    this.stopListening?.();
    for (const nodeId of this.brokerStates.keys()) this.disconnect(nodeId);
  }

  /**
   * Prefers the address in the metadata to the caller's. Otherwise two callers with different addresses for one broker
   * would keep closing each other's connection.
   */
  private resolveBroker(node: number | AdvertisedBroker): AdvertisedBroker {
    const { brokers } = this.cluster.topology;
    const broker = typeof node === 'number' ? brokers.get(node) : (brokers.get(node.nodeId) ?? node);
    if (broker) return broker;

    this.cluster.metadata.invalidate();
    throw new ConnectionError(
      'BROKER_NOT_AVAILABLE',
      `The cluster does not list a running broker ${node as number}.`,
    );
  }

  private stateOf(broker: AdvertisedBroker): BrokerState {
    let state = this.brokerStates.get(broker.nodeId);

    if (!state || !isSameAddress(state.address, broker)) {
      this.disconnect(broker.nodeId);
      state = { address: broker, backoff: this.cluster.reconnectBackoff(), notBefore: 0 };
      this.brokerStates.set(broker.nodeId, state);
    }

    return state;
  }

  private async open(broker: AdvertisedBroker, state: BrokerState): Promise<Connection> {
    const { signal } = this.lifetime;
    const { clientId, requestTimeoutMs } = this.settings;

    state.connection?.close();
    if (state.notBefore > performance.now()) await sleep(state.notBefore - performance.now(), signal);

    try {
      state.connection = await this.cluster.dial(broker, { clientId, requestTimeoutMs, signal });
    } catch (error) {
      state.notBefore = performance.now() + state.backoff.next();
      throw error;
    }

    // While connecting, the pool may have closed or the broker's address may have changed.
    if (signal.aborted || this.brokerStates.get(broker.nodeId) !== state) state.connection.close();

    state.backoff.reset();
    return state.connection;
  }
}

import { closedError, ConnectionError } from '../../support/errors.js';
import { createLifetime, onAbort, sleep } from '../../support/async.js';
import type { Backoff } from '../../support/retry.js';
import { isSameAddress, type Address } from '../network/address.js';
import type { Connection } from '../network/connection.js';
import type { AdvertisedBroker, ClientSettings } from '../common/options.js';
import type { Cluster } from './cluster.js';

/** The connection to one broker, and its reconnect back-off. */
interface Line {
  readonly address: Address;
  readonly backoff: Backoff;
  connection?: Connection;
  opening?: Promise<Connection>;
  notBefore: number;
}

/**
 * One connection to each broker, opened on demand. A broker handles a connection's requests in order, so traffic that
 * must not wait behind other traffic, such as a long-polling Fetch, has its own pool.
 */
export class ConnectionPool {
  private readonly lines = new Map<number, Line>();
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
  ready(nodeId: number): Connection | undefined {
    const line = this.lines.get(nodeId);
    if (!line?.connection?.isUsable) return undefined;

    const listed = this.cluster.topology.brokers.get(nodeId);
    return !listed || isSameAddress(listed, line.address) ? line.connection : undefined;
  }

  /** Returns the open connection, or makes one attempt to connect after any reconnect back-off. */
  async get(node: number | AdvertisedBroker): Promise<Connection> {
    this.lifetime.signal.throwIfAborted();

    const ready = this.ready(typeof node === 'number' ? node : node.nodeId);
    if (ready) return ready;

    const broker = this.locate(node);
    const line = this.lineTo(broker);

    return (line.opening ??= this.open(broker, line).finally(() => (line.opening = undefined)));
  }

  /** Closes the connection to this broker, which fails its requests in flight. */
  drop(nodeId: number): void {
    this.lines.get(nodeId)?.connection?.close();
  }

  close(): void {
    if (this.lifetime.signal.aborted) return;

    this.lifetime.abort(closedError('client'));
    this.stopListening?.();
    for (const nodeId of this.lines.keys()) this.drop(nodeId);
  }

  /**
   * Prefers the address in the metadata to the caller's. Otherwise two callers with different addresses for one broker
   * would keep closing each other's connection.
   */
  private locate(node: number | AdvertisedBroker): AdvertisedBroker {
    const { brokers } = this.cluster.topology;
    const broker = typeof node === 'number' ? brokers.get(node) : (brokers.get(node.nodeId) ?? node);
    if (broker) return broker;

    this.cluster.metadata.invalidate();
    throw new ConnectionError(
      'BROKER_NOT_AVAILABLE',
      `The cluster does not list a running broker ${node as number}.`,
    );
  }

  private lineTo(broker: AdvertisedBroker): Line {
    let line = this.lines.get(broker.nodeId);

    if (!line || !isSameAddress(line.address, broker)) {
      this.drop(broker.nodeId);
      line = { address: broker, backoff: this.cluster.reconnectBackoff(), notBefore: 0 };
      this.lines.set(broker.nodeId, line);
    }

    return line;
  }

  private async open(broker: AdvertisedBroker, line: Line): Promise<Connection> {
    const { signal } = this.lifetime;
    const { clientId, requestTimeoutMs } = this.settings;

    line.connection?.close();
    if (line.notBefore > performance.now()) await sleep(line.notBefore - performance.now(), signal);

    try {
      line.connection = await this.cluster.dial(broker, { clientId, requestTimeoutMs, signal });
    } catch (error) {
      line.notBefore = performance.now() + line.backoff.next();
      throw error;
    }

    // While connecting, the pool may have closed or the broker's address may have changed.
    if (signal.aborted || this.lines.get(broker.nodeId) !== line) line.connection.close();

    line.backoff.reset();
    return line.connection;
  }
}

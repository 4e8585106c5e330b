import { closedError, ConnectionError } from '../../support/errors.js';
import { createLifetime, onAbort, sleep } from '../../support/async.js';
import type { Backoff } from '../../support/retry.js';
import { isSameAddress, type Address } from '../network/address.js';
import type { Connection } from '../network/connection.js';
import type { AdvertisedBroker, ClientSettings } from '../common/options.js';
import type { Cluster } from './cluster.js';

interface Line {
  readonly address: Address;
  readonly backoff: Backoff;
  connection?: Connection;
  opening?: Promise<Connection>;
  notBefore: number;
}

/** One connection to each broker, opened on demand. Traffic that must not wait for other traffic has its own pool. */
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

  /** The connection, if it can be used at once, and the broker has not moved since it was made. */
  ready(nodeId: number): Connection | undefined {
    const line = this.lines.get(nodeId);
    if (!line?.connection?.isUsable) return undefined;

    const listed = this.cluster.topology.brokers.get(nodeId);
    return !listed || isSameAddress(listed, line.address) ? line.connection : undefined;
  }

  /** Makes one attempt to connect, after the pause that earlier failures call for. */
  async get(node: number | AdvertisedBroker): Promise<Connection> {
    this.lifetime.signal.throwIfAborted();

    const ready = this.ready(typeof node === 'number' ? node : node.nodeId);
    if (ready) return ready;

    const broker = this.locate(node);
    const line = this.lineTo(broker);

    return (line.opening ??= this.open(broker, line).finally(() => (line.opening = undefined)));
  }

  /** Fails whatever waits on the connection to this broker. */
  drop(nodeId: number): void {
    this.lines.get(nodeId)?.connection?.close();
  }

  close(): void {
    if (this.lifetime.signal.aborted) return;

    this.lifetime.abort(closedError('client'));
    this.stopListening?.();
    for (const nodeId of this.lines.keys()) this.drop(nodeId);
  }

  /** Metadata outranks the caller's own word, so that two callers cannot pull a line back and forth. */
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

    // Meanwhile the pool may have closed, or the broker moved.
    if (signal.aborted || this.lines.get(broker.nodeId) !== line) line.connection.close();

    line.backoff.reset();
    return line.connection;
  }
}

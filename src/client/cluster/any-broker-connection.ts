import { ConnectionError, isRetriable, messageOf } from '../../support/errors.js';
import { onAbort, withAnySignal } from '../../support/async.js';
import { firstSuccess, type Attempt } from '../../support/first-success.js';
import type { Address } from '../network/address.js';
import type { Connection } from '../network/connection.js';
import { STAGGER_MS, type Dialer } from '../network/dialer.js';
import type { DialContext, BrokerConnector } from './broker-connector.js';
import type { Topology } from './topology.js';

/** How many known brokers are tried before falling back to the bootstrap servers. */
const KNOWN_BROKERS_TRIED = 3;

/** How many times a lookup is repeated on one broker, without a useful result, before switching to another. */
export const TRIES_PER_BROKER = 5;

/**
 * The minimum age of a connection before `switchBroker` closes it. Closing fails the requests in flight, so without
 * this, callers that are all retrying could keep failing each other's requests.
 */
const MIN_CONNECTION_AGE_MS = 250;

interface OpenConnection {
  readonly connection: Connection;
  readonly isBootstrap: boolean;
}

/**
 * Keeps one connection for the requests that any broker can serve, such as Metadata and FindCoordinator. It connects to
 * a known broker if it can, and otherwise to a bootstrap server.
 */
export class AnyBrokerConnection {
  /** The bootstrap address that last worked. It decides which of the brokers' listeners the metadata describes. */
  bootstrapAddress: Address;

  private current: OpenConnection | undefined;
  private opening: Promise<Connection> | undefined;
  private rotation = Math.floor(Math.random() * 1000);
  private mustBootstrap = true;

  constructor(
    private readonly bootstrapServers: readonly Address[],
    private readonly deps: {
      dialer: Dialer;
      connector: BrokerConnector;
      topology: Topology;
      context: DialContext;
    },
  ) {
    this.bootstrapAddress = bootstrapServers[0]!;
    onAbort(deps.context.signal, () => this.disconnect());
  }

  async connection(): Promise<Connection> {
    this.deps.context.signal.throwIfAborted();
    if (this.current?.connection.isUsable) return this.current.connection;

    return (this.opening ??= this.open().finally(() => (this.opening = undefined)));
  }

  /** Whether this connection's address came from `bootstrapServers`, and not from metadata. */
  isBootstrap(connection: Connection): boolean {
    return this.current?.connection === connection && this.current.isBootstrap;
  }

  /**
   * Closes the connection, so that the next request goes to another broker. A broker that is partitioned from its
   * cluster keeps returning stale metadata, so the client must not rely on one broker for ever.
   */
  switchBroker(): void {
    const ageMs = performance.now() - (this.current?.connection.openedAt ?? Infinity);
    if (this.deps.topology.brokers.size > 1 && ageMs >= MIN_CONNECTION_AGE_MS) this.disconnect();
  }

  /** Makes the next request go to a bootstrap server. */
  rebootstrap(): void {
    this.disconnect();
    this.mustBootstrap = true;
  }

  private disconnect(): void {
    this.current?.connection.close();
    this.current = undefined;
  }

  private async open(): Promise<Connection> {
    this.disconnect();

    const { dialer, connector, topology, context } = this.deps;
    const brokers = this.mustBootstrap ? [] : [...topology.brokers.values()];
    const known = rotated(brokers, this.rotation++).slice(0, KNOWN_BROKERS_TRIED);

    const attempts = [
      ...known.map((broker) =>
        this.attempt(false, (signal) => connector.dial(broker, { ...context, signal })),
      ),
      ...this.bootstrapServers.map((address) =>
        this.attempt(true, (signal) => dialer.dial({ ...context, address, signal })),
      ),
    ];

    this.current = await firstSuccess(attempts, {
      staggerMs: STAGGER_MS,
      discard: ({ connection }) => connection.close(),
      combine: (errors) => bootstrapError(errors.slice(known.length)),
    });

    const { connection, isBootstrap } = this.current;
    if (isBootstrap) this.bootstrapAddress = connection.address;
    if (context.signal.aborted) this.disconnect();

    this.mustBootstrap = false;
    return connection;
  }

  private attempt(isBootstrap: boolean, dial: Attempt<Connection>): Attempt<OpenConnection> {
    return async (race) => ({
      connection: await withAnySignal([race, this.deps.context.signal], dial),
      isBootstrap,
    });
  }
}

function rotated<T>(items: readonly T[], by: number): T[] {
  const start = by % Math.max(1, items.length);
  return [...items.slice(start), ...items.slice(0, start)];
}

function bootstrapError(errors: unknown[]): unknown {
  const message = `No bootstrap server can be reached. ${errors.map(messageOf).join(' ')}`;
  const advice = 'Check bootstrapServers, and that Kafka is running.';

  return (
    errors.find((error) => !isRetriable(error)) ??
    new ConnectionError('BOOTSTRAP_FAILED', `${message} ${advice}`, { cause: errors[0] })
  );
}

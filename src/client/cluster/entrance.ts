import { ConnectionError, isRetriable, messageOf } from '../../support/errors.js';
import { onAbort, withAnySignal } from '../../support/async.js';
import { firstSuccess, type Attempt } from '../../support/first-success.js';
import type { Address } from '../network/address.js';
import type { Connection } from '../network/connection.js';
import { STAGGER_MS, type Dialer } from '../network/dialer.js';
import type { Caller, Switchboard } from './switchboard.js';
import type { Topology } from './topology.js';

/** How many known brokers are tried before falling back to the bootstrap servers. */
const KNOWN_BROKERS_TRIED = 3;

/** How many times a lookup is repeated on one broker, without a useful result, before switching to another. */
export const TRIES_PER_BROKER = 5;

/**
 * The minimum age of a connection before `switchBroker` closes it. Closing fails the requests in flight, so without
 * this, callers that are all retrying could keep failing each other's requests.
 */
const MIN_STAY_MS = 250;

interface Way {
  readonly connection: Connection;
  readonly isBootstrap: boolean;
}

/**
 * Keeps one connection for the requests that any broker can serve, such as Metadata and FindCoordinator. It connects to
 * a known broker if it can, and otherwise to a bootstrap server.
 */
export class Entrance {
  /** The bootstrap address that last worked. Brokers advertise the addresses of the listener that it belongs to. */
  cameInBy: Address;

  private way: Way | undefined;
  private opening: Promise<Connection> | undefined;
  private turn = Math.floor(Math.random() * 1000);
  private mustBootstrap = true;

  constructor(
    private readonly bootstrapServers: readonly Address[],
    private readonly parts: { dialer: Dialer; switchboard: Switchboard; topology: Topology; caller: Caller },
  ) {
    this.cameInBy = bootstrapServers[0]!;
    onAbort(parts.caller.signal, () => this.leave());
  }

  async connection(): Promise<Connection> {
    this.parts.caller.signal.throwIfAborted();
    if (this.way?.connection.isUsable) return this.way.connection;

    return (this.opening ??= this.open().finally(() => (this.opening = undefined)));
  }

  /** Whether this connection's address came from `bootstrapServers`, and not from metadata. */
  isBootstrap(connection: Connection): boolean {
    return this.way?.connection === connection && this.way.isBootstrap;
  }

  /**
   * Closes the connection, so that the next request goes to another broker. A broker that is partitioned from its
   * cluster keeps returning stale metadata, so the client must not rely on one broker for ever.
   */
  moveOn(): void {
    const stayedMs = performance.now() - (this.way?.connection.openedAt ?? Infinity);
    if (this.parts.topology.brokers.size > 1 && stayedMs >= MIN_STAY_MS) this.leave();
  }

  /** Makes the next request go to a bootstrap server. */
  rebootstrap(): void {
    this.leave();
    this.mustBootstrap = true;
  }

  private leave(): void {
    this.way?.connection.close();
    this.way = undefined;
  }

  private async open(): Promise<Connection> {
    this.leave();

    const { dialer, switchboard, topology, caller } = this.parts;
    const brokers = this.mustBootstrap ? [] : [...topology.brokers.values()];
    const known = rotated(brokers, this.turn++).slice(0, KNOWN_BROKERS_TRIED);

    const attempts = [
      ...known.map((broker) =>
        this.attempt(false, (signal) => switchboard.dial(broker, { ...caller, signal })),
      ),
      ...this.bootstrapServers.map((address) =>
        this.attempt(true, (signal) => dialer.dial({ ...caller, address, signal })),
      ),
    ];

    this.way = await firstSuccess(attempts, {
      staggerMs: STAGGER_MS,
      discard: ({ connection }) => connection.close(),
      combine: (errors) => noWayIn(errors.slice(known.length)),
    });

    const { connection, isBootstrap } = this.way;
    if (isBootstrap) this.cameInBy = connection.address;
    if (caller.signal.aborted) this.leave();

    this.mustBootstrap = false;
    return connection;
  }

  private attempt(isBootstrap: boolean, dial: Attempt<Connection>): Attempt<Way> {
    return async (race) => ({
      connection: await withAnySignal([race, this.parts.caller.signal], dial),
      isBootstrap,
    });
  }
}

function rotated<T>(items: readonly T[], by: number): T[] {
  const start = by % Math.max(1, items.length);
  return [...items.slice(start), ...items.slice(0, start)];
}

function noWayIn(errors: unknown[]): unknown {
  const message = `No bootstrap server can be reached. ${errors.map(messageOf).join(' ')}`;
  const advice = 'Check bootstrapServers, and that Kafka is running.';

  return (
    errors.find((error) => !isRetriable(error)) ??
    new ConnectionError('BOOTSTRAP_FAILED', `${message} ${advice}`, { cause: errors[0] })
  );
}

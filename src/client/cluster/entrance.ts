import { ConnectionError, isRetriable, messageOf } from '../../support/errors.js';
import { onAbort, withAnySignal } from '../../support/async.js';
import { firstSuccess, type Attempt } from '../../support/first-success.js';
import type { Address } from '../network/address.js';
import type { Connection } from '../network/connection.js';
import { STAGGER_MS, type Dialer } from '../network/dialer.js';
import type { Caller, Switchboard } from './switchboard.js';
import type { Topology } from './topology.js';

/** How many known brokers are tried before the bootstrap list gets its turn. */
const KNOWN_BROKERS_TRIED = 3;

/** How often a broker gets the same question, if its answers do not help, before another is asked. */
export const TRIES_PER_BROKER = 5;

/** Leaving cuts off the questions in flight, so many impatient askers must not do it to each other in turn. */
const MIN_STAY_MS = 250;

interface Way {
  readonly connection: Connection;
  readonly isBootstrap: boolean;
}

/** The connection for questions that any broker can answer. */
export class Entrance {
  /** The bootstrap address that worked last. It decides which listener's addresses the brokers advertise. */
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

  /** Whether the user named this connection's address, rather than the cluster. */
  isBootstrap(connection: Connection): boolean {
    return this.way?.connection === connection && this.way.isBootstrap;
  }

  /** A broker that is cut off from its cluster goes on giving old answers, so none is asked for ever. */
  moveOn(): void {
    const stayedMs = performance.now() - (this.way?.connection.openedAt ?? Infinity);
    if (this.parts.topology.brokers.size > 1 && stayedMs >= MIN_STAY_MS) this.leave();
  }

  /** Makes the next question go to the bootstrap list. */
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

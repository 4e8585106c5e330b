import {
  ConnectionError,
  isRetriable,
  KafkaError,
  TimeoutError,
  toKafkaError,
} from '../../support/errors.js';
import { ignore } from '../../support/async.js';
import { Backoff, retry } from '../../support/retry.js';
import type { Cluster } from '../cluster/cluster.js';
import { Coordinator } from '../cluster/coordinator.js';
import type { ConnectionPool } from '../cluster/pool.js';
import type { Topology } from '../cluster/topology.js';
import type { Connection } from '../network/connection.js';
import { successes, unwrap, type Outcome, type Pending } from './outcomes.js';

/** Makes one attempt at some items, and returns a result for each, in order. If it throws, all of them fail. */
export type ItemAttempt<Item, Result> = (items: Item[]) => Promise<Pending<Result>[]> | Pending<Result>[];

/** Returns whether the changes are visible on one broker. */
export type Sighting<Result> = (
  changes: Result[],
  connection: Connection,
  nodeId: number,
) => Promise<boolean>;

/** The limit on waiting for a change to propagate. Another client may undo the change before it is ever visible. */
const MAX_SPREAD_MS = 5000;

/** The state of one call of an admin method. It provides the deadline, retries and broker connections. */
export class AdminCall {
  private readonly deadline: number;
  private readonly coordinators = new Map<string, Coordinator>();
  /** The topics whose metadata this attempt has refreshed. Undefined until it has refreshed the broker list. */
  private freshTopics: Set<string> | undefined;
  private patience: AbortSignal | undefined;

  constructor(
    readonly cluster: Cluster,
    readonly pool: ConnectionPool,
    private readonly terms: { action: string; timeoutMs: number; signal: AbortSignal | undefined },
  ) {
    this.deadline = performance.now() + terms.timeoutMs;
  }

  /**
   * The timeout to put in a request. It is a little shorter than the client's, so that the response arrives in time.
   */
  get brokerTimeoutMs(): number {
    return Math.ceil(0.9 * Math.min(this.remainingMs, this.cluster.settings.requestTimeoutMs));
  }

  /** Repeats `attempt` while it fails with a retriable error, until the call's deadline. */
  async retry<T>(attempt: () => Promise<T>): Promise<T> {
    const { action, signal } = this.terms;

    try {
      return await this.cluster.retry(action, { timeoutMs: this.remainingMs, signal }, (patience) => {
        this.patience = patience;

        return attempt().catch((error: unknown) => {
          this.freshTopics = undefined;
          throw error;
        });
      });
    } catch (error) {
      throw error instanceof TimeoutError && !signal?.aborted ? this.tooLate(error.cause) : error;
    }
  }

  /**
   * Runs `attempt` for the items, and again for those that failed with a retriable error. Returns each item's result or
   * error. An item that is already an error is passed through.
   */
  async outcomes<Item, Result>(
    items: readonly Outcome<Item>[],
    attempt: ItemAttempt<Item, Result>,
  ): Promise<Outcome<Result>[]> {
    const outcomes = new Map<number, Outcome<Result>>();
    for (const [at, item] of items.entries()) if (item instanceof KafkaError) outcomes.set(at, item);

    const sound = [...items.keys()].filter((at) => !outcomes.has(at));
    const open = (): number[] => sound.filter((at) => !outcomes.has(at) || isRetriable(outcomes.get(at)));

    try {
      await this.retry(async () => {
        const places = open();
        const answers = places.length > 0 ? await attempt(places.map((at) => items[at] as Item)) : [];

        // Record each result as it arrives, so that a broker that hangs does not hide the results from the others.
        await Promise.all(
          places.map(async (at, index) => {
            outcomes.set(at, await Promise.resolve(answers[index]!).catch(toKafkaError));
          }),
        );

        const [unfinished] = open();
        if (unfinished !== undefined) throw outcomes.get(unfinished);
      });
    } catch (error) {
      // If no item has a result, fail the whole call and not each item.
      if (outcomes.size === 0) throw error;

      for (const at of open()) {
        outcomes.set(
          at,
          error instanceof TimeoutError ? this.tooLate(outcomes.get(at)) : toKafkaError(error),
        );
      }
    }

    return items.map((_, at) => outcomes.get(at)!);
  }

  /** Like `settleEach`, but rejects with an `AdminError` if any item has failed after its retries. */
  async forEach<Item, Result>(
    items: readonly Outcome<Item>[],
    attempt: ItemAttempt<Item, Result>,
  ): Promise<Result[]> {
    return unwrap(await this.outcomes(items, attempt));
  }

  /** Waits until the successful changes are visible on every broker. It never throws, because they have been made. */
  async untilSeen<Result>(outcomes: readonly Outcome<Result>[], isSeen: Sighting<Result>): Promise<void> {
    const changes = successes(outcomes);
    if (changes.length === 0) return;

    const timeoutMs = Math.min(this.remainingMs, MAX_SPREAD_MS);
    const signals = [this.terms.signal, this.cluster.signal];

    const watch = (nodeId: number): Promise<void> =>
      retry(this.terms.action, { backoff: new Backoff(10, 250), timeoutMs, signals }, async () => {
        // Do not wait for a broker that is down, or that does not authorize this user to check.
        const look = this.pool.get(nodeId).then((connection) => isSeen(changes, connection, nodeId));
        if (await look.catch(() => true)) return;

        throw new KafkaError('NOT_YET_SEEN', `Broker ${nodeId} lags behind.`, { retriable: true });
      });

    await Promise.all([...this.cluster.topology.brokers.keys()].map((nodeId) => watch(nodeId).catch(ignore)));
  }

  /**
   * Returns metadata refreshed during this attempt. Read it at once, because the next refresh may drop these topics.
   */
  async topology(topics: readonly string[] = []): Promise<Topology> {
    const { topology, metadata } = this.cluster;

    const isFresh = (name: string): boolean => !!this.freshTopics?.has(name) && topology.topics.has(name);

    if (!this.freshTopics || !topics.every(isFresh)) {
      await metadata.refresh(topics);
      this.freshTopics ??= new Set();
      for (const name of topics) this.freshTopics.add(name);
    }

    return topology;
  }

  /** A connection for a request that any broker can serve without delay. */
  anyBroker(): Promise<Connection> {
    return this.cluster.anyBroker.connection();
  }

  broker(nodeId: number): Promise<Connection> {
    return this.whileWanted(this.pool.get(nodeId));
  }

  /** A connection to the controller. Under KRaft this is an arbitrary broker, which forwards the request. */
  async controller(): Promise<Connection> {
    const { controllerId } = await this.topology();
    if (controllerId >= 0) return this.broker(controllerId);

    throw new ConnectionError('NOT_CONTROLLER', 'The cluster has no controller at the moment.');
  }

  async coordinator(groupId: string): Promise<Coordinator> {
    const coordinator =
      this.coordinators.get(groupId) ?? new Coordinator(this.cluster, this.pool, 'group', groupId);

    this.coordinators.set(groupId, coordinator);
    await this.whileWanted(coordinator.connection());
    return coordinator;
  }

  private get remainingMs(): number {
    return Math.max(1, Math.ceil(this.deadline - performance.now()));
  }

  /** Throws if the call ended while connecting. A change must not be sent after its caller has seen the call fail. */
  private async whileWanted(connecting: Promise<Connection>): Promise<Connection> {
    const connection = await connecting;

    this.patience?.throwIfAborted();
    return connection;
  }

  private tooLate(cause: unknown): TimeoutError {
    return new TimeoutError(`Could not ${this.terms.action} within ${this.terms.timeoutMs} ms.`, cause);
  }
}

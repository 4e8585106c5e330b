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
import { successes, unwrap, type ItemResult, type PendingResult } from './item-results.js';

/** Makes one attempt at some items, and returns a result for each, in order. If it throws, all of them fail. */
export type ItemAttempt<Item, Result> = (
  items: Item[],
) => Promise<PendingResult<Result>[]> | PendingResult<Result>[];

/** Returns whether the changes are visible on one broker. */
export type VisibilityCheck<Result> = (
  changes: Result[],
  connection: Connection,
  nodeId: number,
) => Promise<boolean>;

/** The limit on waiting for a change to propagate. Another client may undo the change before it is ever visible. */
const MAX_PROPAGATION_MS = 5000;

/** The state of one call of an admin method. It provides the deadline, retries and broker connections. */
export class AdminCall {
  private readonly deadline: number;
  private readonly coordinators = new Map<string, Coordinator>();
  /** The topics whose metadata this attempt has refreshed. Undefined until the attempt's first refresh. */
  private freshTopics: Set<string> | undefined;
  private attemptSignal: AbortSignal | undefined;

  constructor(
    readonly cluster: Cluster,
    readonly pool: ConnectionPool,
    private readonly options: { action: string; timeoutMs: number; signal: AbortSignal | undefined },
  ) {
    this.deadline = performance.now() + options.timeoutMs;
  }

  /**
   * The timeout to put in a request. It is a little shorter than the client's, so that the response arrives in time.
   */
  get brokerTimeoutMs(): number {
    return Math.ceil(0.9 * Math.min(this.remainingMs, this.cluster.settings.requestTimeoutMs));
  }

  /** Repeats `attempt` while it fails with a retriable error, until the call's deadline. */
  async retry<T>(attempt: () => Promise<T>): Promise<T> {
    const { action, signal } = this.options;

    try {
      return await this.cluster.retry(action, { timeoutMs: this.remainingMs, signal }, (attemptSignal) => {
        this.attemptSignal = attemptSignal;

        return attempt().catch((error: unknown) => {
          this.freshTopics = undefined;
          throw error;
        });
      });
    } catch (error) {
      throw error instanceof TimeoutError && !signal?.aborted ? this.timeoutError(error.cause) : error;
    }
  }

  /**
   * Runs `attempt` for the items, and again for those that failed with a retriable error. Returns each item's result or
   * error. An item that is already an error is passed through.
   */
  async settleEach<Item, Result>(
    items: readonly ItemResult<Item>[],
    attempt: ItemAttempt<Item, Result>,
  ): Promise<ItemResult<Result>[]> {
    const results = new Map<number, ItemResult<Result>>();
    for (const [at, item] of items.entries()) if (item instanceof KafkaError) results.set(at, item);

    const valid = [...items.keys()].filter((at) => !results.has(at));
    const unfinishedIndexes = (): number[] =>
      valid.filter((at) => !results.has(at) || isRetriable(results.get(at)));

    try {
      await this.retry(async () => {
        const indexes = unfinishedIndexes();
        const attempted = indexes.length > 0 ? await attempt(indexes.map((at) => items[at] as Item)) : [];

        // Record each result as it arrives, so that a broker that hangs does not hide the results from the others.
        await Promise.all(
          indexes.map(async (at, index) => {
            results.set(at, await Promise.resolve(attempted[index]!).catch(toKafkaError));
          }),
        );

        const [unfinished] = unfinishedIndexes();
        if (unfinished !== undefined) throw results.get(unfinished);
      });
    } catch (error) {
      // If no item has a result, fail the whole call and not each item.
      if (results.size === 0) throw error;

      for (const at of unfinishedIndexes()) {
        results.set(
          at,
          error instanceof TimeoutError ? this.timeoutError(results.get(at)) : toKafkaError(error),
        );
      }
    }

    return items.map((_, at) => results.get(at)!);
  }

  /** Like `settleEach`, but rejects with an `AdminError` if any item has failed after its retries. */
  async forEach<Item, Result>(
    items: readonly ItemResult<Item>[],
    attempt: ItemAttempt<Item, Result>,
  ): Promise<Result[]> {
    return unwrap(await this.settleEach(items, attempt));
  }

  /** Waits until the successful changes are visible on every broker. It never throws, because they have been made. */
  async waitUntilVisible<Result>(
    results: readonly ItemResult<Result>[],
    isVisible: VisibilityCheck<Result>,
  ): Promise<void> {
    const changes = successes(results);
    if (changes.length === 0) return;

    const timeoutMs = Math.min(this.remainingMs, MAX_PROPAGATION_MS);
    const signals = [this.options.signal, this.cluster.signal];

    const watch = (nodeId: number): Promise<void> =>
      retry(this.options.action, { backoff: new Backoff(10, 250), timeoutMs, signals }, async () => {
        // Do not wait for a broker that is down, or that does not authorize this user to check.
        const check = this.pool.get(nodeId).then((connection) => isVisible(changes, connection, nodeId));
        if (await check.catch(() => true)) return;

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
    return this.unlessEnded(this.pool.get(nodeId));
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
    await this.unlessEnded(coordinator.connection());
    return coordinator;
  }

  private get remainingMs(): number {
    return Math.max(1, Math.ceil(this.deadline - performance.now()));
  }

  /** Throws if the call ended while connecting. A change must not be sent after its caller has seen the call fail. */
  private async unlessEnded(connecting: Promise<Connection>): Promise<Connection> {
    const connection = await connecting;

    this.attemptSignal?.throwIfAborted();
    return connection;
  }

  private timeoutError(cause: unknown): TimeoutError {
    return new TimeoutError(`Could not ${this.options.action} within ${this.options.timeoutMs} ms.`, cause);
  }
}

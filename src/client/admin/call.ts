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

/** Makes one attempt at some items, and gives an outcome for each in their order. A throw counts for them all. */
export type ItemAttempt<Item, Result> = (items: Item[]) => Promise<Pending<Result>[]> | Pending<Result>[];

/** Tells whether one broker shows the changes. */
export type Sighting<Result> = (
  changes: Result[],
  connection: Connection,
  nodeId: number,
) => Promise<boolean>;

/** Somebody else may undo a change before it is seen, so the wait for it has a limit of its own. */
const MAX_SPREAD_MS = 5000;

/** One call of an admin method: its deadline, its retries, and its ways to the brokers. */
export class AdminCall {
  private readonly deadline: number;
  private readonly coordinators = new Map<string, Coordinator>();
  /** The topics that this attempt has fetched. Undefined until it has fetched the brokers. */
  private freshTopics: Set<string> | undefined;
  private patience: AbortSignal | undefined;

  constructor(
    readonly cluster: Cluster,
    readonly pool: ConnectionPool,
    private readonly terms: { action: string; timeoutMs: number; signal: AbortSignal | undefined },
  ) {
    this.deadline = performance.now() + terms.timeoutMs;
  }

  /** How long a broker may work on a request: little enough that its verdict arrives before we give up. */
  get brokerTimeoutMs(): number {
    return Math.ceil(0.9 * Math.min(this.remainingMs, this.cluster.settings.requestTimeoutMs));
  }

  /** Repeats `attempt` while it fails with a retriable error, until the time is up. */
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

  /** Tries again those items that fail with a retriable error. One that comes in as an error stays that. */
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

        // Each is noted as it comes, so that a broker that hangs does not hide what the others said.
        await Promise.all(
          places.map(async (at, index) => {
            outcomes.set(at, await Promise.resolve(answers[index]!).catch(toKafkaError));
          }),
        );

        const [unfinished] = open();
        if (unfinished !== undefined) throw outcomes.get(unfinished);
      });
    } catch (error) {
      // With no word on any item, the failure is the call's and not theirs.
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

  /** Rejects with an `AdminError` if any item has failed in the end. */
  async forEach<Item, Result>(
    items: readonly Outcome<Item>[],
    attempt: ItemAttempt<Item, Result>,
  ): Promise<Result[]> {
    return unwrap(await this.outcomes(items, attempt));
  }

  /** Waits for each broker to show the changes that were made. They stand whatever happens, so it never fails. */
  async untilSeen<Result>(outcomes: readonly Outcome<Result>[], isSeen: Sighting<Result>): Promise<void> {
    const changes = successes(outcomes);
    if (changes.length === 0) return;

    const timeoutMs = Math.min(this.remainingMs, MAX_SPREAD_MS);
    const signals = [this.terms.signal, this.cluster.signal];

    const watch = (nodeId: number): Promise<void> =>
      retry(this.terms.action, { backoff: new Backoff(10, 250), timeoutMs, signals }, async () => {
        // A broker that is down, or that may not tell this user, cannot be waited for.
        const look = this.pool.get(nodeId).then((connection) => isSeen(changes, connection, nodeId));
        if (await look.catch(() => true)) return;

        throw new KafkaError('NOT_YET_SEEN', `Broker ${nodeId} lags behind.`, { retriable: true });
      });

    await Promise.all([...this.cluster.topology.brokers.keys()].map((nodeId) => watch(nodeId).catch(ignore)));
  }

  /** The cluster as of this attempt. Read it at once, since the next refresh may leave these topics out. */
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

  /** For a question that any broker answers at once. */
  anyBroker(): Promise<Connection> {
    return this.cluster.anyBroker.connection();
  }

  broker(nodeId: number): Promise<Connection> {
    return this.whileWanted(this.pool.get(nodeId));
  }

  /** Under KRaft this is any broker, which passes the request on. */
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

  /** A change must not set out after its caller has been told that the call is over. */
  private async whileWanted(connecting: Promise<Connection>): Promise<Connection> {
    const connection = await connecting;

    this.patience?.throwIfAborted();
    return connection;
  }

  private tooLate(cause: unknown): TimeoutError {
    return new TimeoutError(`Could not ${this.terms.action} within ${this.terms.timeoutMs} ms.`, cause);
  }
}

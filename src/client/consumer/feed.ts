import { abortable, Condition, createLifetime, ignore, settlesWithin } from '../../support/async.js';
import { closedError, type KafkaError } from '../../support/errors.js';
import type { Cluster } from '../cluster/cluster.js';
import { ConnectionPool } from '../cluster/pool.js';
import type { ReadSettings } from './options.js';
import { Subscription } from './subscription.js';
import { TopicWatcher, type TopicWatcherHost } from './topic-watcher.js';

const DEFAULT_CLOSE_TIMEOUT_MS = 30_000;

/** Finding a coordinator takes a few attempts on a new cluster, which is not worth a warning. */
const WARN_AFTER_MS = 3000;

/**
 * One group member's source of records. This class has what consumer groups (`ConsumerFeed`) and share groups
 * (`ShareFeed`) have in common: the connections, the subscribed topics' metadata, current problems, and closing.
 */
export abstract class Feed<Settings extends ReadSettings = ReadSettings> implements TopicWatcherHost {
  readonly subscription: Subscription;
  readonly pool: ConnectionPool;
  /** Notified when the assignment, a position or the feed's health changes. */
  readonly changes = new Condition();
  /** The non-retriable error that has stopped the feed. */
  failure: KafkaError | undefined;

  /** Aborts when closing has ended or timed out. */
  protected readonly lifetime = createLifetime();
  /**
   * The member has its own connection, because a join may block one for minutes and a heartbeat must not be delayed.
   */
  protected readonly memberPool: ConnectionPool;
  protected readonly watcher: TopicWatcher;
  /** The current problems, by the part of the feed that reported each. */
  protected readonly problemsBySource = new Map<unknown, { error: KafkaError; since: number }>();
  /** Stops the metadata updates. It is set by `start`. */
  protected stopWatching: (() => void) | undefined;

  private leaving: Promise<void> | undefined;

  constructor(
    readonly cluster: Cluster,
    readonly settings: Settings,
  ) {
    this.subscription = new Subscription(settings);
    this.memberPool = new ConnectionPool(cluster, settings);
    this.pool = new ConnectionPool(cluster, settings);
    this.watcher = new TopicWatcher(cluster, settings, this.subscription, this);
  }

  abstract topicsInUse(): Iterable<string>;
  abstract isWaitingForLeaders(): boolean;
  abstract onMetadata(): void;
  abstract onError(error: KafkaError): void;
  abstract fail(error: KafkaError): void;

  /**
   * Called by the first `start`. The implementation must keep the process alive, even while there is nothing to fetch.
   */
  protected abstract onStart(): void;
  /**
   * The graceful part of closing: stops fetching, commits or acknowledges the delivered records, and leaves the group.
   */
  protected abstract leave(): Promise<void>;
  /** Stops whatever is still running, without any request. */
  protected abstract halt(): void;
  protected onCloseTimeout?(timeoutMs: number): void;

  get isClosing(): boolean {
    return this.leaving !== undefined;
  }

  start(): void {
    if (this.stopWatching || this.isClosing) return;

    this.stopWatching = this.cluster.metadata.watch(this.watcher);
    this.cluster.metadata.refresh(this.watcher.topics()).catch(ignore);
    this.onStart();
  }

  /** Leaves the group gracefully, or gives up on that after `timeoutMs`. Then it closes the connections. */
  async close(timeoutMs = DEFAULT_CLOSE_TIMEOUT_MS): Promise<void> {
    this.leaving ??= this.leave();
    this.changes.notifyAll();

    // If `close` is called again with a shorter timeout, that call aborts the lifetime, which ends this wait too.
    const isInTime = await settlesWithin(abortable(this.leaving, this.lifetime.signal), timeoutMs);
    if (!isInTime) this.onCloseTimeout?.(timeoutMs);

    this.lifetime.abort(closedError('consumer'));
    this.halt();
    this.pool.close();
    this.memberPool.close();
  }

  /** Records an error for health checks, and warns if it lasts. Passing undefined clears the problem of that source. */
  setProblem(error: KafkaError | undefined, source: unknown = 'cluster'): void {
    if (!error) return void this.problemsBySource.delete(source);

    const now = performance.now();
    const since = this.problemsBySource.get(source)?.since ?? now;
    this.problemsBySource.set(source, { error, since });

    if (now - since > WARN_AFTER_MS) this.cluster.log.warn(error.message, error.code);
    else this.cluster.log.debug(error.message);
  }
}

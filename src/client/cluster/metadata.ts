import { ConnectionError, toKafkaError, type KafkaError } from '../../support/errors.js';
import { Metadata } from '../../protocol/apis/index.js';
import { retriableBrokerError } from '../../protocol/broker-error.js';
import { ErrorCode } from '../../protocol/error-codes.js';
import type { ResponseOf } from '../../protocol/schema/index.js';
import { Deferred, ignore, onAbort, sleep, timerDelay } from '../../support/async.js';
import type { Log } from '../../support/log.js';
import { Backoff } from '../../support/retry.js';
import { formatAddress } from '../network/address.js';
import type { Connection } from '../network/connection.js';
import type { ClientSettings } from '../common/options.js';
import type { AnyBrokerConnection } from './any-broker-connection.js';
import { NO_LEADER, type Topology, type TopicState } from './topology.js';

/** Stale metadata cannot be recognised, so the client switches broker after this many refreshes even without errors. */
const REFRESHES_PER_BROKER = 20;

/** How many refreshes may run back to back, without back-off. Joining a group needs a few in a row. */
const BURST = 4;

/**
 * How many retries ask only for the missing topics. A new topic usually appears by then. A longer wait may have another
 * cause, so later retries refresh all watched topics.
 */
const PARTIAL_RETRIES = 3;

/** Pruning unwatched topics takes a pass over all topics, so it is done at most this often. */
const PRUNE_INTERVAL_MS = 1000;

/** A producer or consumer that needs the metadata of some topics kept fresh. */
export interface MetadataWatcher {
  readonly maxAgeMs: number;
  topics(): Iterable<string> | 'all';
  /** Whether the broker may create this topic if it is missing. */
  mayCreate(topic: string): boolean;
  /** Whether the watcher is waiting for a missing topic or leader, so that metadata should be refreshed again soon. */
  isWaiting(): boolean;
  /** Called after metadata has changed. If `only` is set, no other topic has changed. */
  onUpdate(only?: ReadonlySet<string>): void;
  onFailure(error: KafkaError): void;
}

/** The result of one refresh, and the connection that it came from. */
export interface RefreshResult {
  readonly topics: ReadonlyMap<string, TopicState>;
  readonly source: Connection;
}

/** One pending or running refresh, shared by all callers that asked for it before its request was sent. */
class PendingRefresh extends Deferred<RefreshResult> {
  readonly topics = new Set<string>();
  allTopics = false;
  /** Whether it covers every watched topic, and not only those that its callers named. */
  isFull = false;

  add(topics: Iterable<string> | 'all'): void {
    if (topics === 'all') this.allTopics = this.isFull = true;
    else for (const topic of topics) this.topics.add(topic);
  }
}

/**
 * Keeps `Topology` up to date with Metadata requests: on demand, when the metadata reaches its maximum age, and with
 * back-off while a watcher waits for a topic or a leader. Concurrent refreshes share one request.
 */
export class MetadataRefresher {
  private readonly watchers = new Set<MetadataWatcher>();
  private readonly backoff: Backoff;
  private next: PendingRefresh | undefined;
  private isRunning = false;
  /**
   * When the next refresh may start. It works as a token bucket: this time falls at most `BURST` back-offs behind the
   * clock.
   */
  private allowedAt = -Infinity;
  private refreshCount = 0;
  private lastTopics: ReadonlySet<string> = new Set();
  private fullRefreshAt = 0;
  private prunedAt = -Infinity;
  private respondedAt = -Infinity;
  /** When to refresh again for the watchers that are waiting. */
  private retryAt: number | undefined;
  /** The topics to refresh at `retryAt`: those that were found missing or leaderless, or all watched topics. */
  private retryTopics: Set<string> | 'watched' = new Set();
  private retries = 0;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly topology: Topology,
    private readonly anyBroker: AnyBrokerConnection,
    private readonly context: { settings: ClientSettings; log: Log; signal: AbortSignal },
  ) {
    this.backoff = new Backoff(context.settings.retryBackoffMs, context.settings.retryBackoffMaxMs);
    onAbort(context.signal, () => clearTimeout(this.timer));
  }

  /** Registers a watcher. Returns a function that removes it. */
  watch(watcher: MetadataWatcher): () => void {
    if (this.watchers.size === 0) this.fullRefreshAt = performance.now();
    this.watchers.add(watcher);

    return () => {
      this.watchers.delete(watcher);
      if (this.watchers.size === 0) clearTimeout(this.timer);
    };
  }

  /**
   * Refreshes once, without retrying, with a request that is sent after this call. It fetches the brokers and `topics`,
   * so its cost does not depend on how many other topics are in use. The default is every watched topic.
   */
  refresh(topics?: Iterable<string> | 'all'): Promise<RefreshResult> {
    const refresh = (this.next ??= new PendingRefresh());

    if (topics) refresh.add(topics);
    else refresh.isFull = true;

    // After an idle period, drop stale topics now, so that a new watcher cannot mistake them for this refresh's result.
    if (!this.isRunning && performance.now() - this.respondedAt > PRUNE_INTERVAL_MS) this.prune();

    if (!this.isRunning) void this.run();
    return refresh.promise;
  }

  /** Starts a refresh in the background. The watchers are notified of its result. */
  invalidate(): void {
    this.refresh().catch(ignore);
  }

  /** Notifies the watchers that the topology has changed. Also called after a leader hint has been applied. */
  notifyWatchers(only?: ReadonlySet<string>): void {
    for (const watcher of this.watchers) watcher.onUpdate(only);
  }

  private async run(): Promise<void> {
    this.isRunning = true;

    while (this.next) {
      await this.rateLimit(this.next);

      const refresh = this.next;
      let hasFailed = false;
      this.next = undefined;

      if (refresh.isFull) {
        clearTimeout(this.timer);
        this.retryAt = undefined;
        this.fullRefreshAt = performance.now();
      }

      try {
        refresh.resolve(await this.fetch(refresh));
        this.notifyWatchers(refresh.isFull ? undefined : refresh.topics);
      } catch (thrown) {
        const error = toKafkaError(this.context.signal.aborted ? this.context.signal.reason : thrown);
        hasFailed = true;
        refresh.reject(error);
        for (const watcher of this.watchers) watcher.onFailure(error);
      }

      this.lastTopics = refresh.topics;
      this.planRetry(refresh, hasFailed);
      this.schedule();
    }

    this.isRunning = false;
  }

  /**
   * Rate-limits refreshes, because errors that trigger them come in bursts. A refresh that names a topic which the
   * previous one did not is sent at once.
   */
  private async rateLimit(refresh: PendingRefresh): Promise<void> {
    await Promise.resolve();

    const hasNewTopic = [...refresh.topics].some((name) => !this.lastTopics.has(name));
    const backoffMs = this.context.settings.retryBackoffMs;
    const waitMs = this.allowedAt - performance.now();

    if (waitMs > 0 && !hasNewTopic) await sleep(waitMs, this.context.signal).catch(ignore);

    const now = performance.now();
    this.allowedAt = Math.min(Math.max(this.allowedAt, now - (BURST - 1) * backoffMs), now) + backoffMs;
  }

  private planRetry(refresh: PendingRefresh, hasFailed: boolean): void {
    if (![...this.watchers].some((watcher) => watcher.isWaiting())) {
      this.retryAt = undefined;
      this.retryTopics = new Set();
      this.retries = 0;
      if (!hasFailed) this.backoff.reset();
      return;
    }

    this.retryAt ??= performance.now() + this.backoff.next();
    if (hasFailed || refresh.isFull || this.retries >= PARTIAL_RETRIES) this.retryTopics = 'watched';
    if (this.retryTopics === 'watched') return;

    for (const name of refresh.topics) {
      if (hasLeaders(this.topology.topics.get(name))) this.retryTopics.delete(name);
      else this.retryTopics.add(name);
    }
  }

  private schedule(): void {
    clearTimeout(this.timer);
    if (this.watchers.size === 0 || this.context.signal.aborted) return;

    const { retryAt = Infinity, retryTopics } = this;
    const expiresAt = this.fullRefreshAt + Math.min(...Array.from(this.watchers, ({ maxAgeMs }) => maxAgeMs));
    const isPartial = retryAt < expiresAt && retryTopics !== 'watched' && retryTopics.size > 0;

    const onDue = (): void => {
      this.retryAt = undefined;
      this.retries++;
      this.refresh(isPartial ? retryTopics : undefined).catch(ignore);
    };

    this.timer = setTimeout(onDue, timerDelay(Math.min(retryAt, expiresAt) - performance.now()));
    if (retryAt === Infinity) this.timer.unref();
  }

  private async fetch(refresh: PendingRefresh): Promise<RefreshResult> {
    if (++this.refreshCount % REFRESHES_PER_BROKER === 0) this.anyBroker.switchBroker();

    const source = await this.anyBroker.connection();
    if (refresh.isFull) this.addWatched(refresh);

    const response = await this.requestMetadata(source, refresh);

    if (response.errorCode === ErrorCode.REBOOTSTRAP_REQUIRED) throw this.rebootstrap(source, 'said to');
    if (response.errorCode !== ErrorCode.NONE)
      throw retriableBrokerError(response.errorCode, 'fetch metadata');
    if (response.brokers.length === 0) throw this.rebootstrap(source, 'knows of no running broker');

    if (this.topology.clusterId !== null && response.clusterId !== this.topology.clusterId) {
      if (!this.anyBroker.isBootstrap(source))
        throw this.rebootstrap(source, 'belongs to another cluster now');
      this.context.log.warn(`bootstrapServers leads to another cluster than before, ${response.clusterId}.`);
      if (!refresh.isFull) this.invalidate();
    }

    this.respondedAt = performance.now();
    if (!refresh.isFull) this.prune();
    this.topology.update(
      response,
      source.versions.choose(Metadata),
      refresh.isFull ? undefined : refresh.topics,
    );
    if (refresh.isFull) this.topology.listsAllTopics = refresh.allTopics;
    await this.createMissingTopics(source, refresh);

    return { topics: this.topology.topics, source };
  }

  private addWatched(refresh: PendingRefresh): void {
    for (const watcher of this.watchers) refresh.add(watcher.topics());
  }

  /** Removes the topics that no watcher uses, since nothing would refresh them. */
  private prune(): void {
    if (performance.now() - this.prunedAt < PRUNE_INTERVAL_MS) return;
    this.prunedAt = performance.now();

    const watched = new PendingRefresh();
    this.addWatched(watched);
    if (!watched.allTopics) this.topology.retain(watched.topics);
  }

  /**
   * Sends the Metadata request. A response for all topics omits those that are missing or unauthorized, so any named
   * topic that it omits is requested again by name, to get its error code.
   */
  private async requestMetadata(
    source: Connection,
    refresh: PendingRefresh,
  ): Promise<ResponseOf<typeof Metadata>> {
    const send = (names: string[] | null): Promise<ResponseOf<typeof Metadata>> =>
      source.send(
        Metadata,
        { topics: names && names.map((name) => ({ name })), allowAutoTopicCreation: false },
        { minVersion: 4 },
      );

    if (!refresh.allTopics) return send([...refresh.topics]);

    const response = await send(null);
    const listed = new Set(response.topics.map(({ name }) => name));
    const unlisted = [...refresh.topics].filter((name) => !listed.has(name));

    if (unlisted.length > 0) response.topics.push(...(await send(unlisted)).topics);
    return response;
  }

  /**
   * Asks the broker to auto-create missing topics. `allowAutoTopicCreation` applies to a whole request, so this uses a
   * separate request that names only the topics whose watchers allow it.
   */
  private async createMissingTopics(source: Connection, refresh: PendingRefresh): Promise<void> {
    const topics = [...refresh.topics]
      .filter((name) => this.topology.topics.get(name)?.errorCode === ErrorCode.UNKNOWN_TOPIC_OR_PARTITION)
      .filter((name) => [...this.watchers].some((watcher) => watcher.mayCreate(name)))
      .map((name) => ({ name }));

    if (topics.length > 0) await source.send(Metadata, { topics, allowAutoTopicCreation: true });
  }

  private rebootstrap(source: Connection, why: string): ConnectionError {
    this.anyBroker.rebootstrap();

    const message = `Going back to bootstrapServers, because ${formatAddress(source.address)} ${why}.`;
    return new ConnectionError('REBOOTSTRAP_REQUIRED', message);
  }
}

function hasLeaders(topic: TopicState | undefined): boolean {
  return topic?.errorCode === ErrorCode.NONE && topic.partitions.every(({ leader }) => leader !== NO_LEADER);
}

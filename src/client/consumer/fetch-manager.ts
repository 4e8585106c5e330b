import { ZERO_UUID } from '../../protocol/schema/index.js';
import type { Cluster } from '../cluster/cluster.js';
import { EARLIEST } from '../cluster/list-offsets.js';
import { ConnectionPool } from '../cluster/pool.js';
import type { Cursor } from './cursor.js';
import { DecodeBudget } from './decode-budget.js';
import { Fetcher, type FetchLimits, type FetcherContext } from './fetcher.js';
import { ReadReplicas } from './read-replicas.js';
import type { PositionResolver } from './position-resolver.js';
import type { ReadSettings } from './options.js';

/** Routes each cursor to the fetcher of its broker, and keeps the buffered data within `maxPrefetchBytes`. */
export class FetchManager implements FetcherContext {
  readonly pool: ConnectionPool;
  readonly readReplicas: ReadReplicas;
  readonly budget: DecodeBudget;
  bufferedBytes = 0;

  private readonly byNode = new Map<number, Fetcher>();
  /** The value is undefined for a cursor whose partition has no leader. */
  private readonly fetcherByCursor = new Map<Cursor, Fetcher | undefined>();
  private readonly leaderless = new Set<Cursor>();
  private readonly pausedWithData = new Set<Cursor>();
  private isStopped = false;

  constructor(
    readonly cluster: Cluster,
    readonly settings: ReadSettings,
    private readonly positions: PositionResolver,
    /** Whether the application is idle, and would take a record from any partition that had one. */
    private readonly needsRecords: () => boolean,
  ) {
    this.pool = new ConnectionPool(cluster, settings);
    this.budget = new DecodeBudget(settings.maxPrefetchBytes);
    this.readReplicas = new ReadReplicas(settings.clientRack, cluster.log);
  }

  get isWaitingForLeaders(): boolean {
    return this.leaderless.size > 0;
  }

  /** Moves the cursor to the fetcher of its current leader or read replica. */
  reroute(cursor: Cursor): void {
    if (cursor.stage === 'removed') return;
    this.checkTopicId(cursor);

    const nodeId = this.chooseBroker(cursor);
    const fetcher = nodeId === undefined ? undefined : this.fetcherOf(nodeId);
    const previous = this.fetcherByCursor.get(cursor);

    if (previous !== fetcher) {
      previous?.cursors.delete(cursor);
      fetcher?.cursors.add(cursor);
      if (previous && !cursor.replica && cursor.fetchError?.retriable) cursor.retryAt = 0;
    }

    if (fetcher) this.leaderless.delete(cursor);
    else this.leaderless.add(cursor);

    this.fetcherByCursor.set(cursor, fetcher);
    this.onFetchNeeded(cursor);
  }

  remove(cursor: Cursor): void {
    this.fetcherByCursor.get(cursor)?.cursors.delete(cursor);
    this.fetcherByCursor.delete(cursor);
    this.leaderless.delete(cursor);
    this.pausedWithData.delete(cursor);
  }

  onFetchNeeded(cursor: Cursor): void {
    if (!this.fetcherByCursor.has(cursor)) return;

    if (cursor.isPaused && cursor.bufferedFetches > 0) this.pausedWithData.add(cursor);
    this.positions.resolveIfNeeded(cursor);
    this.fetcherByCursor.get(cursor)?.wake();
  }

  onBuffered(cursor: Cursor, bytes: number): void {
    const wasFull = this.isFull;
    this.bufferedBytes += bytes;

    if (bytes > 0 && cursor.isPaused) this.pausedWithData.add(cursor);
    if (wasFull && !this.isFull) this.wakeAll();
    else if (bytes < 0) this.fetcherByCursor.get(cursor)?.wake();
  }

  /** Called when the application has run out of records. */
  onRecordsNeeded(): void {
    this.budget.onRecordsNeeded();
    if (this.isFull && !this.budget.isBusy) this.wakeAll();
  }

  /** Fetching stops at half of `maxPrefetchBytes`, because the responses in flight may bring the other half. */
  fetchLimits(): FetchLimits | undefined {
    const { maxPrefetchBytes, fetchMaxBytes, maxPartitionFetchBytes } = this.settings;
    const maxBytes = Math.min(fetchMaxBytes, Math.ceil(maxPrefetchBytes / 2 / this.byNode.size));

    if (this.isFull) this.discardPaused();
    if (!this.isFull) return { maxBufferedFetches: 1, maxBytes, maxPartitionBytes: maxPartitionFetchBytes };
    if (!this.needsRecords() || this.budget.isBusy) return undefined;

    // Slow partitions have filled the buffer. Those with nothing buffered get a small fetch, so that they are not
    // blocked.
    const evenShare = Math.ceil(maxPrefetchBytes / 2 / this.fetcherByCursor.size);
    return {
      maxBufferedFetches: 0,
      maxBytes,
      maxPartitionBytes: Math.min(maxPartitionFetchBytes, evenShare),
    };
  }

  /** Whether the response buffers that the cursors keep alive exceed twice `maxPrefetchBytes`. */
  retainsTooMuch(): boolean {
    const responses = new Set<ArrayBufferLike>();
    let bytes = 0;

    for (const cursor of this.fetcherByCursor.keys()) cursor.addBuffersTo(responses);
    for (const { byteLength } of responses) bytes += byteLength;

    return bytes > 2 * this.settings.maxPrefetchBytes;
  }

  hasValidPosition(cursor: Cursor): boolean {
    return this.positions.hasValidPosition(cursor);
  }

  onOutOfRange(cursor: Cursor): void {
    this.positions.onOutOfRange(cursor);
  }

  /** The fetch sessions are closed over `spare`, a pool whose connections are not busy with long polls. */
  async stop(spare?: ConnectionPool): Promise<void> {
    const closings = [...this.byNode.values()].map((fetcher) =>
      fetcher.stop(spare?.getIfReady(fetcher.nodeId)),
    );

    this.isStopped = true;
    this.byNode.clear();
    this.pool.close();
    await Promise.allSettled(closings);
  }

  private get isFull(): boolean {
    return this.bufferedBytes > this.settings.maxPrefetchBytes / 2;
  }

  private wakeAll(): void {
    for (const fetcher of this.byNode.values()) fetcher.wake();
  }

  private discardPaused(): void {
    for (const cursor of this.pausedWithData) {
      this.pausedWithData.delete(cursor);
      if (cursor.isPaused) cursor.discardBuffered();
    }
  }

  private chooseBroker(cursor: Cursor): number | undefined {
    const { cluster } = this;
    const { replica } = cursor;

    if (replica && replica.until > performance.now()) {
      if (cluster.topology.brokers.has(replica.nodeId)) return replica.nodeId;

      // The leader would name the same unknown follower again, so the next fetch waits for fresh metadata.
      cluster.metadata.invalidate();
      cursor.retryAt = performance.now() + this.settings.retryBackoffMs;
      this.readReplicas.onFailed(cursor, replica.nodeId);
    }

    cursor.replica = undefined;

    const leader = cluster.leaderOf(cursor, `read ${cursor.label}`);
    if (typeof leader === 'number') return leader;

    if (leader.retriable) cursor.fetchError = leader;
    else cursor.fail(leader);
    return undefined;
  }

  /**
   * Restarts from the beginning if the topic was deleted and recreated: the old offsets mean nothing, and all records
   * are new.
   */
  private checkTopicId(cursor: Cursor): void {
    const id = this.cluster.topology.topics.get(cursor.topic)?.id ?? ZERO_UUID;
    if (id === ZERO_UUID || id === cursor.topicId) return;

    const isRecreated = cursor.topicId !== ZERO_UUID;
    cursor.topicId = id;
    if (!isRecreated) return;

    this.cluster.log.warn(`${cursor.topic} was deleted and created again, so it is read from its beginning.`);
    cursor.commitState.committed = undefined;
    cursor.seek({ kind: 'time', timestamp: EARLIEST, cause: 'reset' }, 'client');
  }

  private fetcherOf(nodeId: number): Fetcher | undefined {
    if (this.isStopped) return undefined;

    const fetcher = this.byNode.get(nodeId) ?? new Fetcher(nodeId, this);
    this.byNode.set(nodeId, fetcher);
    return fetcher;
  }
}

import { toKafkaError } from '../../support/errors.js';
import { Fetch } from '../../protocol/apis/index.js';
import { BrokerError } from '../../protocol/broker-error.js';
import { ErrorCode, hasTrait } from '../../protocol/error-codes.js';
import { ZERO_UUID, type ResponseOf } from '../../protocol/schema/index.js';
import { Condition, ignore } from '../../support/async.js';
import type { Cluster } from '../cluster/cluster.js';
import { isolationCode, missingFromResponse } from '../cluster/list-offsets.js';
import type { ConnectionPool } from '../cluster/pool.js';
import type { Connection } from '../network/connection.js';
import { DEFAULT_METADATA_MAX_AGE_MS } from '../common/options.js';
import { asRetriable, retriableIfUnexplained } from '../common/retriable-errors.js';
import { CompletedFetch } from './completed-fetch.js';
import type { Cursor } from './cursor.js';
import { UnreadableRecordError } from './errors.js';
import { FetchSession } from './fetch-session.js';
import type { ReadReplicas } from './read-replicas.js';
import type { ReadSettings } from './options.js';

const LAST_VERSION_WITH_NAMES = 12;
const SHORTEST_WAIT_MS = 2;

/**
 * A partition's data is copied out of a response buffer that is more than this many times its size. The lower ratio
 * applies while too many response buffers are kept alive.
 */
const MAX_BUFFER_RATIO = { usual: 16, strict: 1.25 };

type FetchResponse = ResponseOf<typeof Fetch>;
type PartitionResponse = FetchResponse['responses'][number]['partitions'][number];

/** How much the next fetch may ask for. */
export interface FetchLimits {
  /** A cursor with more buffered fetches than this is left out. */
  readonly maxBufferedFetches: number;
  readonly maxBytes: number;
  readonly maxPartitionBytes: number;
}

export interface FetcherContext {
  readonly cluster: Cluster;
  readonly pool: ConnectionPool;
  readonly settings: ReadSettings;
  readonly readReplicas: ReadReplicas;
  /** Undefined while the prefetch buffer is full. */
  fetchLimits(): FetchLimits | undefined;
  /** Whether slow partitions keep too many response buffers alive. */
  retainsTooMuch(): boolean;
  /** Whether the cursor's position is known, and validated against the current leader. */
  hasValidPosition(cursor: Cursor): boolean;
  onOutOfRange(cursor: Cursor): void;
  reroute(cursor: Cursor): void;
}

/** The fetch loop for one broker. It has one Fetch in flight at a time, for the cursors that read from that broker. */
export class Fetcher {
  readonly cursors = new Set<Cursor>();

  private readonly session = new FetchSession();
  private readonly wakeUp = new Condition();
  private isStopped = false;
  private hasLostSession = false;
  /** The time since which every fetch has had to leave out some cursor. */
  private partialSince: number | undefined;

  constructor(
    readonly nodeId: number,
    private readonly context: FetcherContext,
  ) {
    void this.run();
  }

  wake(): void {
    this.wakeUp.notifyAll();
  }

  /** Closes the fetch session over `connection`, since the fetcher's own connection is busy with a long poll. */
  async stop(connection: Connection | undefined): Promise<void> {
    const { closeFields } = this.session;
    this.isStopped = true;
    this.wake();

    if (closeFields)
      await connection?.send(Fetch, { ...closeFields, maxWaitMs: 0, minBytes: 0, isolationLevel: 0 });
  }

  private async run(): Promise<void> {
    while (!this.isStopped) {
      const fetchLimits = this.cursors.size > 0 ? this.context.fetchLimits() : undefined;
      const { due, retryAt, isPartial } = this.selectCursors(fetchLimits);

      if (fetchLimits && due.length > 0)
        await this.fetch(due, fetchLimits, this.chooseMaxWait(isPartial, retryAt));
      else await this.wakeUp.wait(retryAt === Infinity ? undefined : retryAt - performance.now());
    }
  }

  private selectCursors(fetchLimits: FetchLimits | undefined): {
    due: Cursor[];
    retryAt: number;
    isPartial: boolean;
  } {
    const due: Cursor[] = [];
    const now = performance.now();
    let retryAt = Infinity;
    let isPartial = false;

    for (const cursor of fetchLimits ? this.cursors : []) {
      if (cursor.isPaused || cursor.isFetchStopped) continue;

      if (
        !cursor.isOpen ||
        cursor.bufferedFetches > fetchLimits!.maxBufferedFetches ||
        !this.context.hasValidPosition(cursor)
      ) {
        isPartial = true;
      } else if (cursor.retryAt > now) {
        retryAt = Math.min(retryAt, cursor.retryAt);
      } else {
        due.push(cursor);
      }
    }

    return { due, retryAt, isPartial };
  }

  /**
   * Chooses `maxWaitMs`. While a cursor is left out the wait is short, so that a long poll on quiet partitions does not
   * delay a busy one that has room again.
   */
  private chooseMaxWait(isPartial: boolean, retryAt: number): number {
    const now = performance.now();
    this.partialSince = isPartial ? (this.partialSince ?? now) : undefined;

    const partialWaitMs = this.partialSince === undefined ? Infinity : (now - this.partialSince) / 2;
    const waitMs = Math.ceil(Math.max(SHORTEST_WAIT_MS, Math.min(partialWaitMs, retryAt - now)));

    return Math.min(this.context.settings.fetchMaxWaitMs, waitMs);
  }

  private async fetch(cursors: Cursor[], fetchLimits: FetchLimits, maxWaitMs: number): Promise<void> {
    const { cluster, pool, settings, readReplicas } = this.context;

    try {
      const connection = pool.getIfReady(this.nodeId);

      // Connecting takes a while, so the loop chooses the cursors again afterwards.
      if (!connection) return await pool.get(this.nodeId).then(ignore);

      const hasIds = cursors.every((cursor) => cursor.topicId !== ZERO_UUID);
      const maxVersion = hasIds ? Infinity : LAST_VERSION_WITH_NAMES;
      const usesIds = connection.versions.choose(Fetch, { maxVersion }) > LAST_VERSION_WITH_NAMES;

      const request = {
        ...this.session.prepare(cursors, { usesIds, maxBytes: fetchLimits.maxPartitionBytes }),
        maxWaitMs,
        maxBytes: fetchLimits.maxBytes,
        minBytes: Math.min(settings.fetchMinBytes, fetchLimits.maxBytes),
        isolationLevel: isolationCode(settings.isolationLevel),
        rackId: readReplicas.rackId,
      };

      this.handleResponse(await connection.send(Fetch, request, { maxVersion, waitMs: maxWaitMs }), cursors);
    } catch (thrown) {
      if (this.isStopped) return;

      const error = toKafkaError(thrown);
      this.session.restart();
      cluster.metadata.invalidate();
      if (error.retriable) cluster.log.warn(error.message, `broker ${this.nodeId}`);

      for (const cursor of cursors.filter((other) => this.cursors.has(other))) {
        this.fallBackToLeader(cursor);
        cursor.fail(error);
      }
    }
  }

  private handleResponse(
    { errorCode, sessionId, responses, nodeEndpoints, throttleTimeMs }: FetchResponse,
    requested: Cursor[],
  ): void {
    const { cluster } = this.context;
    let hasNewLeaders = false;

    if (errorCode !== ErrorCode.NONE) {
      const error = new BrokerError(errorCode, `fetch from broker ${this.nodeId}`);
      if (this.hasLostSession || !hasTrait(errorCode, 'fetchSessionLost')) throw asRetriable(error);

      cluster.log.debug(error.message);
      this.hasLostSession = true;
      return this.session.restart();
    }

    this.hasLostSession = false;

    // A throttled broker returns an empty response, and may not have opened the session.
    if (throttleTimeMs > 0 && responses.length === 0 && sessionId === 0) return this.session.restart();

    const omitted = this.session.omittedFrom(responses);
    this.session.advance(sessionId);

    // An incremental response omits the partitions that have no data and no error.
    for (const cursor of requested) if (!cursor.isFetchStopped) cursor.fetchError = undefined;

    const maxRatio =
      responses.length > 0 && this.context.retainsTooMuch()
        ? MAX_BUFFER_RATIO.strict
        : MAX_BUFFER_RATIO.usual;

    for (const topic of responses) {
      for (const data of topic.partitions) {
        const cursor = this.session.cursorFor(topic, data.partitionIndex);
        if (!cursor) continue;

        if (data.errorCode === ErrorCode.NONE) this.handlePartition(cursor, data, maxRatio);
        else this.handleError(cursor, data.errorCode);

        hasNewLeaders =
          cluster.topology.applyLeaderHint(cursor, data.currentLeader, nodeEndpoints) || hasNewLeaders;
      }
    }

    for (const cursor of omitted) {
      this.fallBackToLeader(cursor);
      cursor.fail(missingFromResponse(cursor));
    }

    if (omitted.length > 0) this.session.restart();
    if (hasNewLeaders) cluster.metadata.notifyWatchers();
  }

  private handlePartition(
    cursor: Cursor,
    { records, abortedTransactions, highWatermark, preferredReadReplica }: PartitionResponse,
    maxRatio: number,
  ): void {
    const { settings, readReplicas } = this.context;
    const hasData = records !== null && records.length > 0;
    if (cursor.replica?.nodeId === this.nodeId) readReplicas.onServed(cursor);

    const completedFetch = hasData
      ? new CompletedFetch(records, abortedTransactions ?? [], cursor.fetchOffset)
      : undefined;
    completedFetch?.detachFromResponse(maxRatio);

    cursor.highWatermark = highWatermark;
    cursor.receive(completedFetch);

    // The broker fills its response in the order of the request, so a partition that got data moves to the back.
    if (hasData && this.cursors.delete(cursor)) {
      this.cursors.add(cursor);
      this.partialSince = undefined;
    }

    if (preferredReadReplica >= 0 && preferredReadReplica !== this.nodeId) {
      const until = performance.now() + (settings.metadataMaxAgeMs ?? DEFAULT_METADATA_MAX_AGE_MS);
      cursor.replica = { nodeId: preferredReadReplica, until };
      this.context.reroute(cursor);
    }
  }

  private handleError(cursor: Cursor, errorCode: number): void {
    const wasFollower = this.fallBackToLeader(cursor);

    // A follower may only be lagging, so the leader is asked before the offset is reset.
    if (errorCode === ErrorCode.OFFSET_OUT_OF_RANGE)
      return wasFollower ? undefined : this.context.onOutOfRange(cursor);

    const { topic, partition, fetchOffset: offset, label } = cursor;
    const error = this.context.cluster.errorFrom(this.nodeId, errorCode, `read ${label}`);

    // In a fetch this code means that the broker's log is damaged. If a follower returned it, the leader's log may
    // still be intact.
    if (errorCode === ErrorCode.CORRUPT_MESSAGE && !wasFollower)
      return cursor.fail(new UnreadableRecordError({ topic, partition, offset }, error));

    cursor.fail(retriableIfUnexplained(error));
  }

  /** Stops reading the partition from a follower. Returns whether it was being read from one. */
  private fallBackToLeader(cursor: Cursor): boolean {
    if (!cursor.replica) return false;

    this.context.readReplicas.onFailed(cursor, cursor.replica.nodeId);
    cursor.replica = undefined;
    this.context.reroute(cursor);
    return true;
  }
}

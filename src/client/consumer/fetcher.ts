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
import { Chunk } from './chunk.js';
import type { Cursor } from './cursor.js';
import { UnreadableRecordError } from './errors.js';
import { FetchSession } from './fetch-session.js';
import type { Followers } from './followers.js';
import type { ReadSettings } from './options.js';

const LAST_VERSION_WITH_NAMES = 12;
const SHORTEST_WAIT_MS = 2;

/** How many times its own size a partition's data may keep alive, as a rule and while old responses pile up. */
const MAX_RATIO = { usual: 16, cluttered: 1.25 };

type Response = ResponseOf<typeof Fetch>;
type Answer = Response['responses'][number]['partitions'][number];

/** How much may be fetched now. */
export interface Allowance {
  /** A cursor with more chunks than this waits. */
  readonly maxChunks: number;
  readonly maxBytes: number;
  readonly maxPartitionBytes: number;
}

export interface FetcherContext {
  readonly cluster: Cluster;
  readonly pool: ConnectionPool;
  readonly settings: ReadSettings;
  readonly followers: Followers;
  /** Undefined while enough is buffered. */
  allowance(): Allowance | undefined;
  /** Whether partitions that lag keep too many responses alive. */
  isCluttered(): boolean;
  /** Whether the cursor's position is known, and checked against the current leader. */
  isLocated(cursor: Cursor): boolean;
  onOutOfRange(cursor: Cursor): void;
  reroute(cursor: Cursor): void;
}

/** The loop that fetches from one broker, for the cursors that it serves. */
export class Fetcher {
  readonly cursors = new Set<Cursor>();

  private readonly session = new FetchSession();
  private readonly bell = new Condition();
  private isStopped = false;
  private hasLostSession = false;
  /** Since when some cursor has been left out of every fetch. */
  private partialSince: number | undefined;

  constructor(
    readonly nodeId: number,
    private readonly context: FetcherContext,
  ) {
    void this.run();
  }

  wake(): void {
    this.bell.notifyAll();
  }

  /** Gives the broker its session back over `connection`, since the fetcher's own is held by a long poll. */
  async stop(connection: Connection | undefined): Promise<void> {
    const { farewell } = this.session;
    this.isStopped = true;
    this.wake();

    if (farewell)
      await connection?.send(Fetch, { ...farewell, maxWaitMs: 0, minBytes: 0, isolationLevel: 0 });
  }

  private async run(): Promise<void> {
    while (!this.isStopped) {
      const allowance = this.cursors.size > 0 ? this.context.allowance() : undefined;
      const { due, retryAt, isPartial } = this.survey(allowance);

      if (allowance && due.length > 0) await this.fetch(due, allowance, this.waitFor(isPartial, retryAt));
      else await this.bell.wait(retryAt === Infinity ? undefined : retryAt - performance.now());
    }
  }

  private survey(allowance: Allowance | undefined): { due: Cursor[]; retryAt: number; isPartial: boolean } {
    const due: Cursor[] = [];
    const now = performance.now();
    let retryAt = Infinity;
    let isPartial = false;

    for (const cursor of allowance ? this.cursors : []) {
      if (cursor.isPaused || cursor.isHalted) continue;

      if (!cursor.isOpen || cursor.bufferedChunks > allowance!.maxChunks || !this.context.isLocated(cursor)) {
        isPartial = true;
      } else if (cursor.notBefore > now) {
        retryAt = Math.min(retryAt, cursor.notBefore);
      } else {
        due.push(cursor);
      }
    }

    return { due, retryAt, isPartial };
  }

  /** A long poll on quiet partitions must not keep a busy one waiting once it has room again. */
  private waitFor(isPartial: boolean, retryAt: number): number {
    const now = performance.now();
    this.partialSince = isPartial ? (this.partialSince ?? now) : undefined;

    const patienceMs = this.partialSince === undefined ? Infinity : (now - this.partialSince) / 2;
    const waitMs = Math.ceil(Math.max(SHORTEST_WAIT_MS, Math.min(patienceMs, retryAt - now)));

    return Math.min(this.context.settings.fetchMaxWaitMs, waitMs);
  }

  private async fetch(cursors: Cursor[], allowance: Allowance, maxWaitMs: number): Promise<void> {
    const { cluster, pool, settings, followers } = this.context;

    try {
      const connection = pool.getIfReady(this.nodeId);

      // Connecting takes a while, so what is due is worked out again.
      if (!connection) return await pool.get(this.nodeId).then(ignore);

      const hasIds = cursors.every((cursor) => cursor.topicId !== ZERO_UUID);
      const maxVersion = hasIds ? Infinity : LAST_VERSION_WITH_NAMES;
      const usesIds = connection.versions.choose(Fetch, { maxVersion }) > LAST_VERSION_WITH_NAMES;

      const request = {
        ...this.session.prepare(cursors, { usesIds, maxBytes: allowance.maxPartitionBytes }),
        maxWaitMs,
        maxBytes: allowance.maxBytes,
        minBytes: Math.min(settings.fetchMinBytes, allowance.maxBytes),
        isolationLevel: isolationCode(settings.isolationLevel),
        rackId: followers.rackId,
      };

      this.distribute(await connection.send(Fetch, request, { maxVersion, waitMs: maxWaitMs }), cursors);
    } catch (thrown) {
      if (this.isStopped) return;

      const error = toKafkaError(thrown);
      this.session.restart();
      cluster.metadata.invalidate();
      if (error.retriable) cluster.log.warn(error.message, `broker ${this.nodeId}`);

      for (const cursor of cursors.filter((other) => this.cursors.has(other))) {
        this.leaveFollower(cursor);
        cursor.fail(error);
      }
    }
  }

  private distribute(
    { errorCode, sessionId, responses, nodeEndpoints, throttleTimeMs }: Response,
    asked: Cursor[],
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

    // A throttled broker answers with nothing, and may not have opened the session.
    if (throttleTimeMs > 0 && responses.length === 0 && sessionId === 0) return this.session.restart();

    const omitted = this.session.omittedFrom(responses);
    this.session.advance(sessionId);

    // A partition that a session leaves out of its answer has no error.
    for (const cursor of asked) if (!cursor.isHalted) cursor.obstacle = undefined;

    const maxRatio =
      responses.length > 0 && this.context.isCluttered() ? MAX_RATIO.cluttered : MAX_RATIO.usual;

    for (const topic of responses) {
      for (const answer of topic.partitions) {
        const cursor = this.session.cursorFor(topic, answer.partitionIndex);
        if (!cursor) continue;

        if (answer.errorCode === ErrorCode.NONE) this.deliver(cursor, answer, maxRatio);
        else this.handleError(cursor, answer.errorCode);

        hasNewLeaders =
          cluster.topology.applyLeaderHint(cursor, answer.currentLeader, nodeEndpoints) || hasNewLeaders;
      }
    }

    for (const cursor of omitted) {
      this.leaveFollower(cursor);
      cursor.fail(missingFromResponse(cursor));
    }

    if (omitted.length > 0) this.session.restart();
    if (hasNewLeaders) cluster.metadata.notifyWatchers();
  }

  private deliver(
    cursor: Cursor,
    { records, abortedTransactions, highWatermark, preferredReadReplica }: Answer,
    maxRatio: number,
  ): void {
    const { settings, followers } = this.context;
    const hasData = records !== null && records.length > 0;
    if (cursor.replica?.nodeId === this.nodeId) followers.onServed(cursor);

    const chunk = hasData ? new Chunk(records, abortedTransactions ?? [], cursor.fetchOffset) : undefined;
    chunk?.detachBeyond(maxRatio);

    cursor.highWatermark = highWatermark;
    cursor.receive(chunk);

    // A broker fills its answer in the order asked, so those just served go to the back.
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
    const wasFollower = this.leaveFollower(cursor);

    // A follower may only be behind, so the leader has the last word on what is in range.
    if (errorCode === ErrorCode.OFFSET_OUT_OF_RANGE)
      return wasFollower ? undefined : this.context.onOutOfRange(cursor);

    const { topic, partition, fetchOffset: offset, label } = cursor;
    const error = this.context.cluster.errorFrom(this.nodeId, errorCode, `read ${label}`);

    // In a fetch it means that the broker's log is damaged there, and another replica's may be sound.
    if (errorCode === ErrorCode.CORRUPT_MESSAGE && !wasFollower)
      return cursor.fail(new UnreadableRecordError({ topic, partition, offset }, error));

    cursor.fail(retriableIfUnexplained(error));
  }

  private leaveFollower(cursor: Cursor): boolean {
    if (!cursor.replica) return false;

    this.context.followers.onFailed(cursor, cursor.replica.nodeId);
    cursor.replica = undefined;
    this.context.reroute(cursor);
    return true;
  }
}

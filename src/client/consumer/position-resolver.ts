import { KafkaError, toKafkaError } from '../../support/errors.js';
import { BrokerError } from '../../protocol/broker-error.js';
import { ErrorCode } from '../../protocol/error-codes.js';
import { DeadlineTimer } from '../../support/async.js';
import type { Cluster } from '../cluster/cluster.js';
import { EARLIEST, LATEST } from '../cluster/list-offsets.js';
import type { ConnectionPool } from '../cluster/pool.js';
import { UNKNOWN_EPOCH } from '../cluster/topology.js';
import type { FetchedOffsets } from '../group/offsets.js';
import type { CommittedOffset } from '../group/types.js';
import { groupBy } from '../common/topic-partition.js';
import type { Cursor } from './cursor.js';
import { findEpochEnds, lookUpOffsets, type EpochEnd } from './position-requests.js';
import type { DataLoss, ReadSettings } from './options.js';

export interface PositionResolverContext {
  readonly cluster: Cluster;
  readonly pool: ConnectionPool;
  readonly settings: ReadSettings;
  /** Undefined without a group. */
  readonly fetchCommitted: ((cursors: readonly Cursor[]) => Promise<FetchedOffsets>) | undefined;
  /** Whether the partition has appeared since the group began to read. */
  isNew(cursor: Cursor): boolean;
  onFetched(cursor: Cursor, committed: CommittedOffset | undefined): void;
  /** A lookup has ended. `isReset` is true if `autoOffsetReset` chose the position. */
  onPositionResolved(cursor: Cursor, isReset: boolean): void;
  onDataLoss(loss: DataLoss): void;
}

/**
 * Finds and validates the cursors' positions: committed offsets, `autoOffsetReset`, seeks by time, and the check for
 * log truncation after a leader change (KIP-320). A partition is fetched only once its position is valid.
 */
export class PositionResolver {
  private readonly pending = new Set<Cursor>();
  private readonly retryTimer = new DeadlineTimer(() => this.run());
  private isScheduled = false;
  private isStopped = false;

  constructor(private readonly context: PositionResolverContext) {}

  hasValidPosition(cursor: Cursor): boolean {
    if (cursor.lookup) return false;

    const leaderEpoch = this.context.cluster.topology.partition(cursor)?.leaderEpoch ?? UNKNOWN_EPOCH;
    if (leaderEpoch <= cursor.validatedEpoch) return true;

    // There is nothing to validate if the last batch's epoch is unknown, or is the current leader's own.
    if (cursor.fetchedEpoch !== UNKNOWN_EPOCH && cursor.fetchedEpoch !== leaderEpoch) return false;

    cursor.validatedEpoch = leaderEpoch;
    return true;
  }

  resolveIfNeeded(cursor: Cursor): void {
    if (this.isStopped || this.hasValidPosition(cursor)) return;

    this.pending.add(cursor);
    if (this.isScheduled) return;

    this.isScheduled = true;
    queueMicrotask(() => this.run());
  }

  onOutOfRange(cursor: Cursor): void {
    const offset = cursor.fetchOffset;

    // A reset would discard buffered records that are still valid. The error comes again once they have been delivered.
    if (cursor.position?.offset !== offset) {
      cursor.retryAt = performance.now() + this.context.settings.retryBackoffMaxMs;
    } else if (this.context.settings.autoOffsetReset === 'none') {
      cursor.fail(new BrokerError(ErrorCode.OFFSET_OUT_OF_RANGE, `read ${cursor.label} at offset ${offset}`));
    } else {
      cursor.seek({ kind: 'time', timestamp: this.resetTime(), cause: { outOfRange: offset } }, 'client');
    }
  }

  stop(): void {
    this.isStopped = true;
    this.pending.clear();
    this.retryTimer.cancel();
  }

  private run(): void {
    this.isScheduled = false;

    const now = performance.now();
    const due: Cursor[] = [];

    for (const cursor of this.pending) {
      if (cursor.retryAt > now && !cursor.isFetchStopped) {
        this.retryTimer.setNoLaterThan(cursor.retryAt);
      } else {
        this.pending.delete(cursor);
        if (!cursor.isResolving && !cursor.isFetchStopped && !this.hasValidPosition(cursor)) due.push(cursor);
      }
    }

    const atCommitted = due.filter((cursor) => cursor.lookup?.kind === 'committed');
    const atLeaders = due.filter((cursor) => cursor.lookup?.kind !== 'committed');

    if (atCommitted.length > 0) this.queryCoordinator(atCommitted);
    for (const [leader, cursors] of groupBy(atLeaders, (cursor) => this.leaderOf(cursor))) {
      if (leader !== undefined) this.queryLeader(leader, cursors);
    }
  }

  /** Undefined if the partition has no leader. Its cursor is tried again when new metadata names one. */
  private leaderOf(cursor: Cursor): number | undefined {
    const leader = this.context.cluster.leaderOf(cursor, `read ${cursor.label}`);
    return typeof leader === 'number' ? leader : undefined;
  }

  private queryCoordinator(cursors: Cursor[]): void {
    const request = async (): Promise<(CommittedOffset | KafkaError | undefined)[]> => {
      const fetched = await this.context.fetchCommitted?.(cursors);
      return cursors.map(({ label }) => fetched?.errors.get(label) ?? fetched?.offsets.get(label));
    };

    void this.lookUp(cursors, request, (cursor, committed) => this.applyCommitted(cursor, committed));
  }

  private queryLeader(nodeId: number, cursors: Cursor[]): void {
    const { cluster, pool, settings } = this.context;
    const leader = { cluster, pool, nodeId };
    const seeking = cursors.filter((cursor) => cursor.lookup);
    const unvalidated = cursors.filter((cursor) => !cursor.lookup);

    void this.lookUp(
      seeking,
      () => lookUpOffsets(leader, seeking, settings.isolationLevel),
      (cursor, offset) => this.applyOffset(cursor, offset),
    );

    void this.lookUp(
      unvalidated,
      () => findEpochEnds(leader, unvalidated),
      (cursor, end) => this.validate(cursor, end),
    );
  }

  private async lookUp<T>(
    cursors: Cursor[],
    request: () => Promise<(T | KafkaError)[]>,
    apply: (cursor: Cursor, result: T) => void,
  ): Promise<void> {
    if (cursors.length === 0) return;

    const versions = cursors.map((cursor) => cursor.version);
    for (const cursor of cursors) cursor.isResolving = true;

    const results = await request().catch((thrown: unknown) => {
      const error = toKafkaError(thrown);
      if (!this.isStopped) this.context.cluster.metadata.invalidate();
      return cursors.map(() => error);
    });

    cursors.forEach((cursor, at) => {
      if (cursor.version !== versions[at] || cursor.stage === 'removed' || this.isStopped) return;

      const result = results[at] as T | KafkaError;
      const isReset = cursor.lookup?.kind === 'time' && cursor.lookup.cause !== undefined;
      cursor.isResolving = false;

      if (result instanceof KafkaError) cursor.fail(result);
      else apply(cursor, result);

      this.context.onPositionResolved(cursor, isReset && !cursor.lookup);
    });
  }

  private applyCommitted(cursor: Cursor, committed: CommittedOffset | undefined): void {
    const inDoubt = cursor.lookup?.kind === 'committed' ? cursor.lookup.inDoubt : undefined;
    this.context.onFetched(cursor, committed);

    if (inDoubt && inDoubt.offered !== committed?.offset) {
      cursor.resolveTo({ offset: inDoubt.before, leaderEpoch: UNKNOWN_EPOCH });
    } else if (committed) {
      cursor.resolveTo({ offset: committed.offset, leaderEpoch: committed.leaderEpoch });
    } else if (this.context.settings.autoOffsetReset === 'none') {
      const message = `There is no committed offset for ${cursor.label}, and autoOffsetReset is 'none'. Seek, or change that option.`;
      cursor.fail(new KafkaError('NO_OFFSET', message));
    } else {
      const timestamp = this.context.isNew(cursor) ? EARLIEST : this.resetTime();
      cursor.resolveTo({ kind: 'time', timestamp, cause: 'reset' });
    }
  }

  private applyOffset(cursor: Cursor, offset: bigint): void {
    const { topic, partition, lookup } = cursor;
    const cause = lookup?.kind === 'time' ? lookup.cause : undefined;

    cursor.resolveTo({ offset, leaderEpoch: UNKNOWN_EPOCH });

    if (typeof cause === 'object') {
      this.context.onDataLoss({
        topic,
        partition,
        reason: 'out-of-range',
        offset: cause.outOfRange,
        resumedAt: offset,
      });
    }
  }

  /** Checks a cursor for log truncation, given the offset at which its last fetched epoch ends in the leader's log. */
  private validate(cursor: Cursor, { endOffset, currentLeaderEpoch, fetchedEpoch }: EpochEnd): void {
    const { topic, partition, label } = cursor;
    const { offset } = cursor.position!;

    // A fetch has returned records of a later epoch in the meantime, and those rightly lie past this end offset.
    if (fetchedEpoch !== cursor.fetchedEpoch) return;

    if (endOffset < 0n && fetchedEpoch > currentLeaderEpoch && !cursor.isFailingRepeatedly) {
      this.onStaleLeader(cursor);
    } else if (endOffset < 0n || endOffset >= cursor.fetchOffset) {
      cursor.validatedEpoch = currentLeaderEpoch;
    } else if (offset <= endOffset) {
      // Only prefetched records were truncated. The delivered ones are still in the log.
      cursor.refetchFrom({ offset, leaderEpoch: UNKNOWN_EPOCH });
    } else if (this.context.settings.autoOffsetReset === 'none') {
      const message = `${label} was read up to offset ${offset}, but its new leader's log differs from ${endOffset} on. Seek to carry on.`;
      cursor.fail(new KafkaError('LOG_TRUNCATED', message));
    } else {
      cursor.seek({ offset: endOffset, leaderEpoch: UNKNOWN_EPOCH }, 'client', true);
      this.context.onDataLoss({ topic, partition, reason: 'truncated', offset, resumedAt: endOffset });
    }
  }

  /**
   * The group has read from a later leader epoch than this leader knows, so the metadata is stale. Fetching from this
   * leader would get OFFSET_OUT_OF_RANGE and reset the position. If no later leader turns up after a few retries, the
   * epoch is taken to come from another cluster, and is ignored.
   */
  private onStaleLeader(cursor: Cursor): void {
    const { cluster } = this.context;

    cluster.anyBroker.switchBroker();
    cluster.metadata.invalidate();
    cursor.fail(new BrokerError(ErrorCode.UNKNOWN_LEADER_EPOCH, `read ${cursor.label}`));
  }

  private resetTime(): bigint {
    return this.context.settings.autoOffsetReset === 'earliest' ? EARLIEST : LATEST;
  }
}

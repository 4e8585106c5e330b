import type { ProgressSnapshot } from '../../client/consumer/commit-metadata.js';
import type { Cursor } from '../../client/consumer/cursor.js';
import { DeadlineTimer } from '../../support/async.js';

/** A snapshot with fewer ranges costs less than the commit that carries it. */
const MIN_RANGES = 200;

/** Some tens of times as long as it takes to find and encode a range. */
const REUSE_MS_PER_RANGE = 0.1;
const MAX_REUSE_MS = 1000;

interface RecentSnapshot {
  readonly snapshot: ProgressSnapshot;
  readonly offset: bigint;
  readonly seekCount: number;
  readonly ranges: number;
}

/**
 * Bounds the share of a member's time that large snapshots take, in the ack modes that commit after every record. A
 * snapshot is used again for a short time, while its partition's offset stands still. That is safe, since it only lacks
 * the records that have finished since. A trailing commit stores those.
 */
export class RecentSnapshots {
  private readonly byCursor = new Map<Cursor, RecentSnapshot>();
  private readonly trailingCommit: DeadlineTimer;
  /** When the oldest of the snapshots was made. They expire together. */
  private since = 0;
  private ranges = 0;

  constructor(commitSoon: () => void) {
    this.trailingCommit = new DeadlineTimer(() => {
      this.clear();
      commitSoon();
    });
  }

  /** The last commit of a revocation or a stop reuses no snapshot. */
  reuse(cursor: Cursor, offset: bigint): ProgressSnapshot | undefined {
    if (this.byCursor.size === 0) return undefined;

    const expiresAt = this.since + Math.min(this.ranges * REUSE_MS_PER_RANGE, MAX_REUSE_MS);
    if (performance.now() >= expiresAt) this.clear();

    const recent = this.byCursor.get(cursor);
    const isUsable = recent?.offset === offset && recent.seekCount === cursor.commitState.seekCount;

    if (!isUsable || cursor.stage !== 'active') {
      this.ranges -= recent?.ranges ?? 0;
      this.byCursor.delete(cursor);
      return undefined;
    }

    this.trailingCommit.setNoLaterThan(expiresAt);
    return recent.snapshot;
  }

  /** Keeps a new snapshot if it is large. */
  add(cursor: Cursor, offset: bigint, snapshot: ProgressSnapshot, ranges: number): void {
    if (ranges < MIN_RANGES) return;
    if (this.byCursor.size === 0) this.since = performance.now();

    this.ranges += ranges;
    this.byCursor.set(cursor, { snapshot, offset, seekCount: cursor.commitState.seekCount, ranges });
  }

  /** Makes the next commit of each partition exact. */
  clear(): void {
    this.byCursor.clear();
    this.ranges = 0;
  }

  stop(): void {
    this.clear();
    this.trailingCommit.cancel();
  }
}

import type { Log } from '../../support/log.js';
import type { Cursor } from './cursor.js';

const MAX_FAILURES_IN_A_ROW = 3;
const AVOID_FOR_MS = 30_000;

/**
 * Falls back to the leader when fetching from a follower (KIP-392) keeps failing. The leader names the follower again
 * and again, and sends no records meanwhile. So for a while `rackId` is left out of the Fetch, which makes the leader
 * serve the records itself.
 */
export class ReadReplicas {
  private readonly failures = new WeakMap<Cursor, number>();
  private avoidedUntil = 0;

  constructor(
    private readonly clientRack: string | undefined,
    private readonly log: Log,
  ) {}

  /** The rack to put in the next Fetch. */
  get rackId(): string | undefined {
    return performance.now() < this.avoidedUntil ? undefined : this.clientRack;
  }

  onServed(cursor: Cursor): void {
    this.failures.delete(cursor);
  }

  onFailed(cursor: Cursor, nodeId: number): void {
    const failures = (this.failures.get(cursor) ?? 0) + 1;
    this.failures.set(cursor, failures);
    if (failures < MAX_FAILURES_IN_A_ROW) return;

    this.avoidedUntil = performance.now() + AVOID_FOR_MS;
    this.log.warn(
      `Broker ${nodeId} is the replica of ${cursor.label} for rack "${this.clientRack}", but does not serve it. ` +
        `Its leader is read for the next ${AVOID_FOR_MS / 1000} s.`,
      `follower ${nodeId}`,
    );
  }
}

import type { Condition } from '../../support/async.js';
import type { Lane } from '../scheduling/lane.js';

/**
 * Handler calls that are still running although their partition was revoked, by cluster, group and partition. The map
 * is global, so that no other member or application in this process starts on the partition until they have returned.
 */
const orphanedCalls = new Map<string, Promise<unknown>>();

/** Registers the running calls of a revoked lane. `laneIdle` is notified when its last call returns. */
export function trackOrphanedCalls(key: string, lane: Lane, laneIdle: Condition): void {
  const ended = laneIdle.until(() => lane.running === 0);
  const all = Promise.all([orphanedCalls.get(key), ended]).then(() => {
    if (orphanedCalls.get(key) === all) orphanedCalls.delete(key);
  });

  orphanedCalls.set(key, all);
}

/** Holds a newly assigned lane back while calls from an earlier assignment are running, and then calls `onFree`. */
export function waitForOrphanedCalls(key: string, lane: Lane, onFree: () => void): void {
  const ended = orphanedCalls.get(key);
  if (!ended) return;

  lane.isWaitingForEarlierCall = true;

  void ended.then(() => {
    lane.isWaitingForEarlierCall = false;
    onFree();
  });
}

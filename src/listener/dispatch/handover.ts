import type { Condition } from '../../support/async.js';
import type { Lane } from '../scheduling/lane.js';

/**
 * Calls that outlived their partition's assignment, by cluster, group and partition. It spans the process, so
 * that no other member or application in it starts on the partition while one of them is running.
 */
const stragglers = new Map<string, Promise<unknown>>();

/** `quiet` rings when the lane's last call ends. */
export function leaveBehind(key: string, lane: Lane, quiet: Condition): void {
  const ended = quiet.until(() => lane.running === 0);
  const all = Promise.all([stragglers.get(key), ended]).then(() => {
    if (stragglers.get(key) === all) stragglers.delete(key);
  });

  stragglers.set(key, all);
}

export function waitForStragglers(key: string, lane: Lane, onFree: () => void): void {
  const ended = stragglers.get(key);
  if (!ended) return;

  lane.isWaitingForEarlierCall = true;

  void ended.then(() => {
    lane.isWaitingForEarlierCall = false;
    onFree();
  });
}

/** Leaving a group, for classic, KIP-848 and share members alike. */
import { hasCode, toKafkaError } from '../../support/errors.js';
import { ignore } from '../../support/async.js';
import { retry } from '../../support/retry.js';
import { retryBackoff } from '../cluster/cluster.js';
import type { Coordinator } from '../cluster/coordinator.js';
import type { ClientSettings } from '../common/options.js';
import { retriableIfUnexplained } from '../common/retriable-errors.js';

/** A group removes a silent member by itself, so a close does not wait longer than this to tell it. */
const LEAVE_TIMEOUT_MS = 5000;

/** Makes one attempt to remove a member, under the id that it had when this function was created. */
export type LeaveRequest = () => Promise<void>;

/** Throws only if another attempt may help. A final error mostly means that the member is out already. */
export async function attemptLeave(request: LeaveRequest): Promise<void> {
  try {
    await request();
  } catch (thrown) {
    const error = retriableIfUnexplained(toKafkaError(thrown));
    if (error.retriable) throw error;
  }
}

/** Retries until the member is out, the time is up, or the coordinator's connections are closed. Never fails. */
export async function leaveOnClose(
  request: LeaveRequest,
  { signal }: Coordinator,
  settings: ClientSettings,
): Promise<void> {
  const policy = { backoff: retryBackoff(settings), timeoutMs: LEAVE_TIMEOUT_MS, signals: [signal] };

  await retry('leave the group', policy, () =>
    attemptLeave(request).catch((error: unknown) => {
      // With no broker in reach, there is no new coordinator to wait for.
      if (!hasCode(error, 'BOOTSTRAP_FAILED')) throw error;
    }),
  ).catch(ignore);
}

/** Leaving a group, for classic, KIP-848 and share members alike. */
import { hasCode, toKafkaError } from '../../support/errors.js';
import { ignore } from '../../support/async.js';
import { retry } from '../../support/retry.js';
import { retryBackoff } from '../cluster/cluster.js';
import type { Coordinator } from '../cluster/coordinator.js';
import type { ClientSettings } from '../common/options.js';
import { retriableIfUnexplained } from '../common/retriable-errors.js';

/** The coordinator removes a silent member after its session timeout anyway, so closing waits no longer than this. */
const LEAVE_TIMEOUT_MS = 5000;

/** Sends one request to leave the group, with the member id that the member had when this function was created. */
export type LeaveRequest = () => Promise<void>;

/** Throws only if a retry may help. A non-retriable error usually means that the member has been removed already. */
export async function attemptLeave(request: LeaveRequest): Promise<void> {
  try {
    await request();
  } catch (thrown) {
    const error = retriableIfUnexplained(toKafkaError(thrown));
    if (error.retriable) throw error;
  }
}

/**
 * Retries until the member has left, the timeout has passed, or the coordinator's connections are closed. Never
 * rejects.
 */
export async function leaveOnClose(
  request: LeaveRequest,
  { signal }: Coordinator,
  settings: ClientSettings,
): Promise<void> {
  const policy = { backoff: retryBackoff(settings), timeoutMs: LEAVE_TIMEOUT_MS, signals: [signal] };

  await retry('leave the group', policy, () =>
    attemptLeave(request).catch((error: unknown) => {
      // If no broker is reachable, there is no point in waiting for a new coordinator.
      if (!hasCode(error, 'BOOTSTRAP_FAILED')) throw error;
    }),
  ).catch(ignore);
}

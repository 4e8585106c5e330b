import { channels } from '../../support/channels.js';
import type { CommitEvent } from '../../support/diagnostic-events.js';
import type { OffsetToCommit } from './types.js';

/**
 * Starts timing a commit. Returns the function that publishes its result, or undefined if the channel has no
 * subscribers.
 */
export function beginCommitEvent(
  committer: Pick<CommitEvent, 'clientId' | 'groupId' | 'isTransactional'>,
  commits: readonly OffsetToCommit[],
): ((error?: unknown) => void) | undefined {
  if (!channels.commit.hasSubscribers || commits.length === 0) return undefined;

  const offsets = commits.map(({ topic, partition, offset }) => ({ topic, partition, offset }));
  const startedAt = performance.now();

  return (error) =>
    channels.commit.publish({ ...committer, offsets, durationMs: performance.now() - startedAt, error });
}

import { channels } from '../../support/channels.js';
import type { RebalanceEvent } from '../../support/diagnostic-events.js';
import { toTopicPartition, type TopicPartition } from '../common/topic-partition.js';

/** Publishes a change of assignment on the diagnostics channel, if it has subscribers. */
export function publishRebalance(
  { clientId, groupId }: { readonly clientId: string; readonly groupId?: string | undefined },
  type: RebalanceEvent['type'],
  partitions: readonly TopicPartition[],
): void {
  if (channels.rebalance.hasSubscribers && partitions.length > 0)
    channels.rebalance.publish({ type, clientId, groupId, partitions: partitions.map(toTopicPartition) });
}

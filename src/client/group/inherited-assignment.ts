/**
 * A static member that restarts inherits the assignment of its previous instance without a rebalance. That happens even
 * if it now subscribes to other topics, or if partitions were added while the group's leader was down. These functions
 * detect such cases, so that the member can force a rebalance.
 */
import { isRetriable } from '../../support/errors.js';
import { DescribeGroups } from '../../protocol/apis/index.js';
import { decodeAssignment, decodeSubscription } from '../../protocol/consumer-protocol.js';
import { ErrorCode } from '../../protocol/error-codes.js';
import { without, type TopicPartition } from '../common/topic-partition.js';
import { fromTopicLists } from './group-leader.js';
import type { ConsumerMemberContext } from './consumer-member.js';

const FIRST_VERSION_WITH_INSTANCE_IDS = 4;

/** `'current'` also means that there is nothing to inherit. `'unknown'` means that DescribeGroups failed. */
export type InheritedState = 'current' | 'outdated' | 'unknown';

/** Must be called before the join, which overwrites the previous instance's subscription. */
export async function checkInheritedAssignment(
  context: ConsumerMemberContext,
  topics: readonly string[],
): Promise<InheritedState> {
  try {
    return (await isOutdated(context, topics)) ? 'outdated' : 'current';
  } catch (error) {
    if (isRetriable(error)) throw error;
    return 'unknown';
  }
}

/**
 * Whether the member can keep its first assignment. If that is uncertain, the answer is no: a needless rebalance is
 * better than an unread topic.
 */
export function canKeepAssignment(
  inheritedState: InheritedState,
  assigned: readonly TopicPartition[],
  topics: readonly string[],
): boolean {
  const assignedTopics = new Set(assigned.map(({ topic }) => topic));
  const covered = topics.filter((topic) => assignedTopics.has(topic)).length;

  if (inheritedState === 'outdated' || covered < assignedTopics.size) return false;
  return inheritedState === 'current' || covered === topics.length;
}

/** How many partitions of these topics the client knows of. */
export function countPartitions({ cluster }: ConsumerMemberContext, topics: readonly string[]): number {
  return topics.reduce((sum, topic) => sum + (cluster.topology.topics.get(topic)?.partitions.length ?? 0), 0);
}

async function isOutdated(
  { cluster, coordinator, settings }: ConsumerMemberContext,
  topics: readonly string[],
): Promise<boolean> {
  const request = { groups: [settings.groupId] };
  const { groups } = await coordinator.send(DescribeGroups, request, {
    minVersion: FIRST_VERSION_WITH_INSTANCE_IDS,
  });
  const [group] = groups;
  if (!group || group.errorCode === ErrorCode.GROUP_ID_NOT_FOUND) return false;
  coordinator.check(group.errorCode, `describe group "${settings.groupId}"`, group.errorMessage);

  // Only a stable group hands an assignment on. In any other state, the join becomes part of a rebalance.
  const members = group.groupState === 'Stable' ? group.members : [];
  const predecessor = members.find(({ groupInstanceId }) => groupInstanceId === settings.groupInstanceId);
  if (!predecessor) return false;

  const formerTopics = decodeSubscription(predecessor.memberMetadata).topics;
  if (String(formerTopics.toSorted()) !== String(topics.toSorted())) return true;

  const assigned = members.flatMap(({ memberAssignment }) =>
    fromTopicLists(decodeAssignment(memberAssignment).assignedPartitions),
  );
  const existing = topics.flatMap((topic) =>
    (cluster.topology.topics.get(topic)?.partitions ?? []).map(({ partition }) => ({ topic, partition })),
  );

  return without(existing, assigned).length > 0;
}

/**
 * A static member that restarts inherits its predecessor's assignment without a rebalance, even if it subscribes to
 * other topics now, or partitions were added while the group's leader was away.
 */
import { isRetriable } from '../../errors.js';
import { DescribeGroups } from '../../protocol/apis/index.js';
import { decodeAssignment, decodeSubscription } from '../../protocol/consumer-protocol.js';
import { without } from '../topic-partition.js';
import { flatten } from './leader.js';
import type { MemberContext } from './member.js';

const FIRST_VERSION_WITH_INSTANCE_IDS = 4;

/** Must be asked before the join, which overwrites the predecessor's subscription. False if the group does not tell. */
export async function wouldInheritOutdated(
  context: MemberContext,
  topics: readonly string[],
): Promise<boolean> {
  try {
    return await compareWithGroup(context, topics);
  } catch (error) {
    if (isRetriable(error)) throw error;
    return false;
  }
}

async function compareWithGroup(
  { cluster, coordinator, settings }: MemberContext,
  topics: readonly string[],
): Promise<boolean> {
  const request = { groups: [settings.groupId] };
  const { groups } = await coordinator.send(DescribeGroups, request, {
    minVersion: FIRST_VERSION_WITH_INSTANCE_IDS,
  });
  const [group] = groups;
  if (group) coordinator.check(group.errorCode, `describe group "${settings.groupId}"`, group.errorMessage);

  // In any other state, the join becomes part of a rebalance.
  const members = group?.groupState === 'Stable' ? group.members : [];
  const predecessor = members.find(({ groupInstanceId }) => groupInstanceId === settings.groupInstanceId);
  if (!predecessor) return false;

  const formerTopics = decodeSubscription(predecessor.memberMetadata).topics;
  if (String(formerTopics.toSorted()) !== String(topics.toSorted())) return true;

  const assigned = members.flatMap(({ memberAssignment }) =>
    flatten(decodeAssignment(memberAssignment).assignedPartitions),
  );
  const existing = topics.flatMap((topic) =>
    (cluster.topology.topics.get(topic)?.partitions ?? []).map(({ partition }) => ({ topic, partition })),
  );

  return without(existing, assigned).length > 0;
}

import type { TopicPartition } from '../../common/topic-partition.js';
import { sortMembers, subscribedTopics, toAssignment } from './subscriptions.js';
import type { Assignor, GroupMember } from './types.js';

/**
 * The round-robin assignor. It goes through the partitions of all topics in one pass, skipping members that do not
 * subscribe.
 */
export const roundRobin: Assignor = {
  name: 'roundrobin',

  assign(context) {
    const members = sortMembers(context.members);
    const owners = new Map<TopicPartition, GroupMember>();
    let next = 0;

    for (const topic of subscribedTopics(context)) {
      const subscribers = new Set(topic.subscribers);

      for (const { partition } of topic.partitions) {
        while (!subscribers.has(members[next % members.length]!)) next++;
        owners.set({ topic: topic.name, partition }, members[next++ % members.length]!);
      }
    }

    return toAssignment(members, owners);
  },
};

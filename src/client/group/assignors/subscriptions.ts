import type { TopicPartition } from '../../common/topic-partition.js';
import type { AssignablePartition, AssignorContext, GroupMember } from './types.js';

export type GroupAssignment = Map<string, TopicPartition[]>;

export interface SubscribedTopic {
  readonly name: string;
  /** In ascending order. */
  readonly partitions: readonly AssignablePartition[];
  /** In the order of `sortMembers`, and never empty. Topics with equal subscribers share one array. */
  readonly subscribers: readonly GroupMember[];
}

/** Static members come first, by instance id, so that a restart with a new member id changes nothing. */
export function sortMembers(members: readonly GroupMember[]): GroupMember[] {
  return members.toSorted((a, b) => {
    if (a.groupInstanceId === b.groupInstanceId) return compareText(a.memberId, b.memberId);
    if (a.groupInstanceId === null) return 1;
    if (b.groupInstanceId === null) return -1;
    return compareText(a.groupInstanceId, b.groupInstanceId);
  });
}

/**
 * Lists the topics to assign, sorted by name. The result does not depend on the order of the context's members or
 * topics.
 */
export function subscribedTopics(context: AssignorContext): SubscribedTopic[] {
  const members = sortMembers(context.members);
  const positionsByTopic = new Map(Array.from(context.topics.keys(), (name) => [name, [] as number[]]));

  members.forEach((member, position) => {
    for (const name of member.topics) {
      const positions = positionsByTopic.get(name);
      if (positions && positions.at(-1) !== position) positions.push(position);
    }
  });

  const subscriberLists = new Map<string, GroupMember[]>();
  const topics: SubscribedTopic[] = [];

  for (const [name, positions] of positionsByTopic) {
    if (positions.length === 0) continue;

    const key = positions.join();
    const subscribers = subscriberLists.get(key) ?? positions.map((position) => members[position]!);
    subscriberLists.set(key, subscribers);

    const partitions = context.topics.get(name)!.toSorted((a, b) => a.partition - b.partition);
    topics.push({ name, partitions, subscribers });
  }

  return topics.sort((a, b) => compareText(a.name, b.name));
}

/** Returns an assignment with an entry for every member, each sorted by topic and partition. */
export function toAssignment(
  members: readonly GroupMember[],
  owners: Iterable<readonly [TopicPartition, GroupMember]>,
): GroupAssignment {
  const assignment: GroupAssignment = new Map(members.map(({ memberId }) => [memberId, []]));
  for (const [partition, { memberId }] of owners) assignment.get(memberId)!.push(partition);

  for (const partitions of assignment.values()) {
    partitions.sort((a, b) => compareText(a.topic, b.topic) || a.partition - b.partition);
  }

  return assignment;
}

/** Compares by code unit, as Java does. A locale's order could differ from one group leader to the next. */
function compareText(a: string, b: string): number {
  return a < b ? -1 : a > b ? 1 : 0;
}

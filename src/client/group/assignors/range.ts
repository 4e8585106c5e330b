import { groupBy, type TopicPartition } from '../../common/topic-partition.js';
import { subscribedTopics, toAssignment, type SubscribedTopic } from './subscriptions.js';
import type { Assignor, GroupMember } from './types.js';

/**
 * The range assignor. Each subscriber gets a contiguous range of each topic's partitions. Topics with the same
 * subscribers and partition count are split in the same way, so that they can be joined. If racks are known, members
 * first get partitions with a replica in their rack. The result equals that of Java's assignor, so nothing moves when
 * the group's leader changes between the two clients.
 */
export const range: Assignor = {
  name: 'range',

  assign(context) {
    const topics = subscribedTopics(context);
    const anyRacksMatter = topics.some(racksMatter);
    const owners = new Map<TopicPartition, GroupMember>();

    for (const alike of coPartitioned(topics)) {
      const memberAt = splitCoPartitioned(alike, alike.length > 1 ? anyRacksMatter : alike.some(racksMatter));

      for (const { name, partitions } of alike) {
        partitions.forEach(({ partition }, index) =>
          owners.set({ topic: name, partition }, memberAt[index]!),
        );
      }
    }

    return toAssignment(context.members, owners);
  },
};

function coPartitioned(topics: SubscribedTopic[]): SubscribedTopic[][] {
  return [...groupBy(topics, (topic) => topic.subscribers).values()].flatMap((sameSubscribers) => [
    ...groupBy(sameSubscribers, (topic) => topic.partitions.length).values(),
  ]);
}

/** Racks matter if some subscriber is in the rack of a replica, unless every partition has a replica in every rack. */
function racksMatter({ partitions, subscribers }: SubscribedTopic): boolean {
  const racks = new Set(partitions.flatMap((partition) => partition.racks));

  return (
    subscribers.some(({ rack }) => rack && racks.has(rack)) &&
    partitions.some((partition) => new Set(partition.racks).size < racks.size)
  );
}

/** Splits co-partitioned topics. Returns the member for each partition index. */
function splitCoPartitioned(topics: SubscribedTopic[], byRack: boolean): GroupMember[] {
  const { partitions, subscribers } = topics[0]!;
  const split = new EvenSplit(partitions.length, subscribers.length);

  const isNear = ({ rack }: GroupMember, index: number): boolean =>
    !rack || topics.every((topic) => topic.partitions[index]!.racks.includes(rack));

  // Java goes partition by partition for several topics, and member by member for one.
  if (byRack && topics.length > 1) {
    for (const index of partitions.keys()) {
      const member = subscribers.find((candidate) => split.hasRoom(candidate) && isNear(candidate, index));
      if (member) split.give(member, index);
    }
  } else if (byRack) {
    for (const member of subscribers) split.fill(member, (index) => isNear(member, index));
  }

  for (const member of subscribers) split.fill(member, () => true);
  return split.memberAt;
}

/**
 * Distributes indexes so that all members get the same number. The remainder goes, one each, to the members that ask
 * first.
 */
class EvenSplit {
  readonly memberAt: GroupMember[] = [];
  private readonly free: Set<number>;
  private readonly counts = new Map<GroupMember, number>();
  private readonly each: number;
  private remainder: number;

  constructor(indexes: number, members: number) {
    this.free = new Set(Array(indexes).keys());
    this.each = Math.floor(indexes / members);
    this.remainder = indexes % members;
  }

  hasRoom(member: GroupMember): boolean {
    return (this.counts.get(member) ?? 0) < this.each + (this.remainder > 0 ? 1 : 0);
  }

  give(member: GroupMember, index: number): void {
    const count = (this.counts.get(member) ?? 0) + 1;
    if (count > this.each) this.remainder--;

    this.counts.set(member, count);
    this.free.delete(index);
    this.memberAt[index] = member;
  }

  fill(member: GroupMember, wants: (index: number) => boolean): void {
    for (const index of this.free) {
      if (!this.hasRoom(member)) return;
      if (wants(index)) this.give(member, index);
    }
  }
}

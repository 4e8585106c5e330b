import { groupBy, labelOf, type TopicPartition } from '../../common/topic-partition.js';
import {
  adjust,
  balance,
  newMemberNode,
  newPoolNode,
  newEdge,
  type MemberNode,
  type PoolNode,
  type Edge,
} from './balance.js';
import type { Owners } from './claims.js';
import { sortMembers, subscribedTopics, type SubscribedTopic } from './subscriptions.js';
import type { AssignorContext, GroupMember } from './types.js';

export type OwnerByPartition = Map<TopicPartition, GroupMember>;

/**
 * Partitions that have the same subscribers, with the node that stands for them in `balance`, which deals only in
 * counts.
 */
interface PartitionPool {
  readonly pool: PoolNode;
  readonly partitions: readonly TopicPartition[];
  readonly subscribers: readonly Subscriber[];
}

interface Subscriber {
  readonly member: GroupMember;
  readonly owned: readonly TopicPartition[];
  readonly edge: Edge;
}

/**
 * Assigns every partition for both sticky assignors: as evenly as the subscriptions allow, and otherwise to its current
 * owner.
 */
export function assignSticky(context: AssignorContext, owners: Owners): OwnerByPartition {
  const nodes = new Map(sortMembers(context.members).map((member) => [member, newMemberNode()]));
  const bySubscribers = groupBy(subscribedTopics(context), (topic) => topic.subscribers);

  // Partitions that few members can take are placed first, which leaves little to correct afterwards.
  const partitionPools = [...bySubscribers]
    .sort(([a], [b]) => a.length - b.length)
    .map(([, topics]) => toPartitionPool(topics, nodes, owners));

  for (const partitionPool of partitionPools) countUnowned(partitionPool);

  const pools = partitionPools.map(({ pool }) => pool);
  balance([...nodes.values()], pools);

  const newOwners: OwnerByPartition = new Map();

  for (const partitionPool of partitionPools) {
    keepOwned(partitionPool, newOwners);
    assignRest(partitionPool, newOwners);
  }

  return newOwners;
}

function toPartitionPool(
  topics: SubscribedTopic[],
  nodes: Map<GroupMember, MemberNode>,
  owners: Owners,
): PartitionPool {
  const pool = newPoolNode();
  const partitions = topics.flatMap((topic) =>
    topic.partitions.map(({ partition }) => ({ topic: topic.name, partition })),
  );
  const byOwner = groupBy(partitions, (partition) => owners.get(labelOf(partition)));

  const subscribers = topics[0]!.subscribers.map((member) => {
    const owned = byOwner.get(member) ?? [];
    return { member, owned, edge: newEdge(nodes.get(member)!, pool, owned.length) };
  });

  return { pool, partitions, subscribers };
}

/** A first guess, which `balance` corrects: each unowned partition is counted for the least loaded member. */
function countUnowned({ partitions, subscribers }: PartitionPool): void {
  let unowned = subscribers.reduce((left, { owned }) => left - owned.length, partitions.length);
  if (unowned === 0) return;

  const edges = subscribers.map(({ edge }) => edge).sort((a, b) => a.node.load - b.node.load);

  while (unowned > 0) {
    const lightest = edges[0]!.node.load;

    for (const edge of edges) {
      if (unowned === 0 || edge.node.load > lightest) break;
      adjust(edge, 1);
      unowned--;
    }
  }
}

/**
 * Lets each member keep as many of its partitions as its count allows. It gives up those of the topics that it has most
 * of.
 */
function keepOwned({ subscribers }: PartitionPool, newOwners: OwnerByPartition): void {
  for (const { member, owned, edge } of subscribers) {
    const ranked = [...groupBy(owned, ({ topic }) => topic).values()]
      .flatMap((ofTopic) => ofTopic.map((partition, rank) => ({ partition, rank })))
      .sort((a, b) => a.rank - b.rank);

    for (const { partition } of ranked.slice(0, edge.count)) newOwners.set(partition, member);
  }
}

/** Assigns the remaining partitions round robin, topic after topic, which spreads each topic over the members. */
function assignRest({ partitions, subscribers }: PartitionPool, newOwners: OwnerByPartition): void {
  const rest = partitions.filter((partition) => !newOwners.has(partition));
  const lacking = ({ edge }: Subscriber): number => edge.count - edge.owned;
  let takers = subscribers.toSorted((a, b) => lacking(b) - lacking(a));

  for (let round = 0, assigned = 0; assigned < rest.length; round++) {
    takers = takers.filter((subscriber) => lacking(subscriber) > round);
    for (const { member } of takers) newOwners.set(rest[assigned++]!, member);
  }
}

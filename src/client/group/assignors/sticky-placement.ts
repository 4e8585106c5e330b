import { groupBy, labelOf, type TopicPartition } from '../../common/topic-partition.js';
import {
  adjust,
  balance,
  newHolder,
  newPool,
  newShare,
  type Holder,
  type Pool,
  type Share,
} from './balance.js';
import type { Owners } from './claims.js';
import { sortMembers, subscribedTopics, type SubscribedTopic } from './subscriptions.js';
import type { AssignorContext, GroupMember } from './types.js';

export type Placement = Map<TopicPartition, GroupMember>;

/** A pool of `balance`, which only counts, together with its actual partitions and subscribers. */
interface Stock {
  readonly pool: Pool;
  readonly partitions: readonly TopicPartition[];
  readonly stakes: readonly Stake[];
}

interface Stake {
  readonly member: GroupMember;
  readonly owned: readonly TopicPartition[];
  readonly share: Share;
}

/**
 * Assigns every partition for both sticky assignors: as evenly as the subscriptions allow, and otherwise to its current
 * owner.
 */
export function placeStickily(context: AssignorContext, owners: Owners): Placement {
  const holders = new Map(sortMembers(context.members).map((member) => [member, newHolder()]));
  const audiences = groupBy(subscribedTopics(context), (topic) => topic.subscribers);

  // Partitions that few members can take are placed first, which leaves little to correct afterwards.
  const stocks = [...audiences]
    .sort(([a], [b]) => a.length - b.length)
    .map(([, topics]) => stockOf(topics, holders, owners));

  for (const stock of stocks) countUnowned(stock);

  const pools = stocks.map(({ pool }) => pool);
  balance([...holders.values()], pools);

  const placement: Placement = new Map();

  for (const stock of stocks) {
    keepOwned(stock, placement);
    dealRest(stock, placement);
  }

  return placement;
}

function stockOf(topics: SubscribedTopic[], holders: Map<GroupMember, Holder>, owners: Owners): Stock {
  const pool = newPool();
  const partitions = topics.flatMap((topic) =>
    topic.partitions.map(({ partition }) => ({ topic: topic.name, partition })),
  );
  const byOwner = groupBy(partitions, (partition) => owners.get(labelOf(partition)));

  const stakes = topics[0]!.subscribers.map((member) => {
    const owned = byOwner.get(member) ?? [];
    return { member, owned, share: newShare(holders.get(member)!, pool, owned.length) };
  });

  return { pool, partitions, stakes };
}

/** A first guess, which `balance` corrects: each unowned partition is counted for the least loaded member. */
function countUnowned({ partitions, stakes }: Stock): void {
  let unowned = stakes.reduce((left, { owned }) => left - owned.length, partitions.length);
  if (unowned === 0) return;

  const shares = stakes.map(({ share }) => share).sort((a, b) => a.holder.load - b.holder.load);

  while (unowned > 0) {
    const lightest = shares[0]!.holder.load;

    for (const share of shares) {
      if (unowned === 0 || share.holder.load > lightest) break;
      adjust(share, 1);
      unowned--;
    }
  }
}

/**
 * Lets each member keep as many of its partitions as its count allows. It gives up those of the topics that it has most
 * of.
 */
function keepOwned({ stakes }: Stock, placement: Placement): void {
  for (const { member, owned, share } of stakes) {
    const ranked = [...groupBy(owned, ({ topic }) => topic).values()]
      .flatMap((ofTopic) => ofTopic.map((partition, rank) => ({ partition, rank })))
      .sort((a, b) => a.rank - b.rank);

    for (const { partition } of ranked.slice(0, share.count)) placement.set(partition, member);
  }
}

/** Assigns the remaining partitions round robin, topic after topic, which spreads each topic over the members. */
function dealRest({ partitions, stakes }: Stock, placement: Placement): void {
  const rest = partitions.filter((partition) => !placement.has(partition));
  const lacking = ({ share }: Stake): number => share.count - share.owned;
  let takers = stakes.toSorted((a, b) => lacking(b) - lacking(a));

  for (let round = 0, dealt = 0; dealt < rest.length; round++) {
    takers = takers.filter((stake) => lacking(stake) > round);
    for (const { member } of takers) placement.set(rest[dealt++]!, member);
  }
}

/** The server-side assignors for KIP-848 consumer groups. */
import type { Partition } from '../log/partition.js';
import type { Topic } from '../log/topic-registry.js';
import type { MemberIdentity } from './members.js';

export interface AssignorMember extends MemberIdentity {
  /** The member's target assignment. An assignor reads its previous result from here, and writes the new one. */
  target: Set<Partition>;
  subscribesTo(topic: string): boolean;
}

/** Updates the `target` of each member. Every topic has at least one subscriber. */
type ServerAssignor = (members: readonly AssignorMember[], topics: readonly Topic[]) => void;

export const DEFAULT_ASSIGNOR = 'uniform';

export const ASSIGNORS: ReadonlyMap<string, ServerAssignor> = new Map([
  ['uniform', uniform],
  ['range', range],
]);

/** Balances the number of partitions per member. It moves a partition only if that improves the balance. */
function uniform(members: readonly AssignorMember[], topics: readonly Topic[]): void {
  const partitions = topics.flatMap((topic) => topic.partitions);
  const subscribers = new Map(topics.map((topic) => [topic, subscribersOf(topic, members)]));
  const kept = new Set<Partition>();

  const leastLoaded = ({ topic }: Partition): AssignorMember =>
    subscribers.get(topic)!.reduce((least, next) => (next.target.size < least.target.size ? next : least));

  for (const member of members) {
    member.target = new Set(
      [...member.target].filter(({ topic }) => subscribers.get(topic)?.includes(member)),
    );
    for (const partition of member.target) kept.add(partition);
  }

  for (const partition of partitions) if (!kept.has(partition)) leastLoaded(partition).target.add(partition);

  const moveOnePartition = ({ target }: AssignorMember): boolean => {
    const movable = [...target].findLast((partition) => leastLoaded(partition).target.size < target.size - 1);
    if (movable) leastLoaded(movable).target.add(movable);
    return movable !== undefined && target.delete(movable);
  };

  while (members.toSorted((one, other) => other.target.size - one.target.size).some(moveOnePartition));
}

/**
 * Assigns each member a contiguous range of every topic, so that topics with equal partition counts are split alike.
 */
function range(members: readonly AssignorMember[], topics: readonly Topic[]): void {
  // Static members are sorted first, by instance id, so that they keep their partitions when they restart.
  const rank = ({ groupInstanceId, memberId }: AssignorMember): string =>
    groupInstanceId === null ? `1${memberId}` : `0${groupInstanceId}`;
  const sorted = members.toSorted((one, other) => (rank(one) < rank(other) ? -1 : 1));

  for (const member of members) member.target = new Set();

  for (const topic of topics) {
    const unassigned = [...topic.partitions];
    const subscribers = subscribersOf(topic, sorted);

    for (const [at, { target }] of subscribers.entries()) {
      const count = Math.ceil(unassigned.length / (subscribers.length - at));
      for (const partition of unassigned.splice(0, count)) target.add(partition);
    }
  }
}

function subscribersOf(topic: Topic, members: readonly AssignorMember[]): AssignorMember[] {
  return members.filter((member) => member.subscribesTo(topic.name));
}

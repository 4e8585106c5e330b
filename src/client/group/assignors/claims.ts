import { labelOf, type TopicPartition } from '../../common/topic-partition.js';
import type { GroupMember } from './types.js';

export const UNKNOWN_GENERATION = -1;

/** The partitions that a member reports as its last assignment. */
export interface Claim {
  readonly partitions: readonly TopicPartition[];
  readonly generation: number;
}

/** The owner of each partition, by label. A partition that no member claims is absent. */
export type Owners = ReadonlyMap<string, GroupMember | 'disputed'>;

/**
 * Decides who owns each partition. A member that missed a rebalance may claim one that has moved since, so the latest
 * generation wins.
 */
export function resolveClaims(
  members: readonly GroupMember[],
  claimOf: (member: GroupMember) => Claim,
): Owners {
  const owners = new Map<string, GroupMember | 'disputed'>();
  const generations = new Map<string, number>();

  for (const member of members) {
    const { partitions, generation } = claimOf(member);

    for (const label of new Set(partitions.map(labelOf))) {
      const latest = generations.get(label) ?? -Infinity;
      if (generation < latest) continue;

      owners.set(label, generation === latest ? 'disputed' : member);
      generations.set(label, generation);
    }
  }

  return owners;
}

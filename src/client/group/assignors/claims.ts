import { labelOf, type TopicPartition } from '../../common/topic-partition.js';
import type { GroupMember } from './types.js';

export const UNKNOWN_GENERATION = -1;

/** What a member says it was last assigned. */
export interface Claim {
  readonly partitions: readonly TopicPartition[];
  readonly generation: number;
}

/** By partition label. A partition that nobody claims is absent. */
export type Owners = ReadonlyMap<string, GroupMember | 'disputed'>;

/** A member that missed a rebalance may claim what has since moved on, so the latest generation wins. */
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

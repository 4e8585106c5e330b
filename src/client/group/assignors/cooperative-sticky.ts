import { labelOf } from '../../common/topic-partition.js';
import { resolveClaims, UNKNOWN_GENERATION } from './claims.js';
import { assignSticky } from './sticky-assignment.js';
import { decodeClaim } from './sticky-user-data.js';
import { toAssignment } from './subscriptions.js';
import type { Assignor, GroupMember } from './types.js';

/**
 * The cooperative sticky assignor (KIP-429). A partition that moves, or that two members claim in the same generation,
 * is left unassigned at first. Its owners revoke it and rejoin, and that second rebalance assigns it and moves nothing
 * else.
 */
export const cooperativeSticky: Assignor = {
  name: 'cooperative-sticky',
  cooperative: true,

  assign(context) {
    const owners = resolveClaims(context.members, (member) => ({
      partitions: member.ownedPartitions,
      generation: generationOf(member),
    }));

    const ready = [...assignSticky(context, owners)].filter(([partition, member]) => {
      const owner = owners.get(labelOf(partition));
      return owner === undefined || owner === member;
    });

    return toAssignment(context.members, ready);
  },

  userData(previous) {
    const userData = Buffer.alloc(4);
    userData.writeInt32BE(previous?.generation ?? UNKNOWN_GENERATION);
    return userData;
  },
};

/**
 * Older subscriptions have no generation field. Java then puts a bare int32 in the user data, and librdkafka uses the
 * eager sticky format.
 */
function generationOf({ generation, userData }: GroupMember): number {
  if (generation >= 0) return generation;
  return userData?.length === 4 ? userData.readInt32BE() : decodeClaim(userData).generation;
}

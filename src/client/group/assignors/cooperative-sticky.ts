import { labelOf } from '../../common/topic-partition.js';
import { resolveClaims, UNKNOWN_GENERATION } from './claims.js';
import { placeStickily } from './sticky-placement.js';
import { decodeClaim } from './sticky-user-data.js';
import { toAssignment } from './subscriptions.js';
import type { Assignor, GroupMember } from './types.js';

/**
 * A partition that changes hands, or that two members claim alike, goes to nobody at first. Its owners give it
 * up and join again, and that second rebalance hands it on and moves nothing else.
 */
export const cooperativeSticky: Assignor = {
  name: 'cooperative-sticky',
  cooperative: true,

  assign(context) {
    const owners = resolveClaims(context.members, (member) => ({
      partitions: member.ownedPartitions,
      generation: generationOf(member),
    }));

    const ready = [...placeStickily(context, owners)].filter(([partition, member]) => {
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

/** Older subscriptions lack the field. Java then sends a bare number, and librdkafka the eager sticky form. */
function generationOf({ generation, userData }: GroupMember): number {
  if (generation >= 0) return generation;
  return userData?.length === 4 ? userData.readInt32BE() : decodeClaim(userData).generation;
}

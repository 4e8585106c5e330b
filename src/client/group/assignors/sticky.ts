import { resolveClaims } from './claims.js';
import { assignSticky } from './sticky-assignment.js';
import { decodeClaim, encodeClaim } from './sticky-user-data.js';
import { toAssignment } from './subscriptions.js';
import type { Assignor } from './types.js';

/**
 * The eager sticky assignor. Members revoke all partitions before they join, so they report their last assignment in
 * the user data.
 */
export const sticky: Assignor = {
  name: 'sticky',

  assign(context) {
    const owners = resolveClaims(context.members, ({ userData }) => decodeClaim(userData));
    return toAssignment(context.members, assignSticky(context, owners));
  },

  userData: (previous) => (previous ? encodeClaim(previous) : null),
};

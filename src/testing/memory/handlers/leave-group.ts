import { LeaveGroup } from '../../../protocol/apis/index.js';
import { throwApiError } from '../common/api-error.js';
import type { MemberIdentity } from '../groups/members.js';
import { defineHandler } from '../requests/api-handler.js';
import { groupCoordinatorFor } from '../requests/group-requests.js';

export const leaveGroup = defineHandler(LeaveGroup, ({ groupId, memberId, members }, context) =>
  context.catchApiError(() => {
    const group = groupCoordinatorFor(context, groupId).findClassicOrConsumer(groupId);
    const leave = (member: MemberIdentity): void =>
      (group ?? throwApiError('UNKNOWN_MEMBER_ID')).leave(member);

    // Before version 3 the request names one member, whose error is the top-level one, and `members` is empty.
    if (context.version < 3) leave({ memberId, groupInstanceId: null });
    return {
      members: members.map((member) => ({ ...member, ...context.catchApiError(() => leave(member)) })),
    };
  }),
);

import { DescribeGroups } from '../../../protocol/apis/index.js';
import { NO_BYTES } from '../groups/classic-group-member.js';
import { ClassicGroup } from '../groups/classic-group.js';
import { defineHandler } from '../requests/api-handler.js';
import { groupCoordinatorFor, authorizedOperationsFor } from '../requests/group-requests.js';

const EMPTY_DESCRIPTION = { groupState: 'Dead', protocolType: '', protocolData: '', members: [] };

export const describeGroups = defineHandler(DescribeGroups, (request, context) => ({
  groups: request.groups.map((groupId) => ({
    groupId,
    ...EMPTY_DESCRIPTION,
    ...context.catchApiError(() => {
      const groups = groupCoordinatorFor(context, groupId, { allowsEmptyId: true });
      const group = groups.find(groupId);

      if (!(group instanceof ClassicGroup)) {
        return context.version >= 6
          ? groups.throwGroupNotFound(groupId, 'classic')
          : authorizedOperationsFor(request);
      }

      // The protocol and the members' metadata are reported only while the group is stable.
      const isStable = group.state === 'Stable';

      return {
        groupState: group.state,
        protocolType: group.protocolType,
        protocolData: isStable ? group.protocolName : '',
        members: [...group.members].map((member) => ({
          ...member.joinRequest,
          memberId: member.memberId,
          memberMetadata: isStable ? member.metadata(group.protocolName)! : NO_BYTES,
          memberAssignment: member.assignment,
        })),
        ...authorizedOperationsFor(request),
      };
    }),
  })),
}));

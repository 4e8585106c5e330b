import { SyncGroup } from '../../../protocol/apis/index.js';
import { throwApiError } from '../common/api-error.js';
import { NO_BYTES } from '../groups/classic-group-member.js';
import { defineHandler } from '../requests/api-handler.js';
import { groupCoordinatorFor } from '../requests/group-requests.js';

export const syncGroup = defineHandler(SyncGroup, async (request, context) => ({
  assignment: NO_BYTES,
  ...(await context.catchApiErrorAsync(async () => {
    const namesProtocol = request.protocolType !== null && request.protocolName !== null;
    if (context.version >= 5 && !namesProtocol) throwApiError('INCONSISTENT_GROUP_PROTOCOL');

    const group = groupCoordinatorFor(context, request.groupId).getClassicGroup(request.groupId);
    const { protocolType, protocolName } = group;

    return { protocolType, protocolName, assignment: await group.sync(request) };
  })),
}));

import { JoinGroup } from '../../../protocol/apis/index.js';
import { throwApiError } from '../common/api-error.js';
import { ClassicGroup } from '../groups/classic-group.js';
import { defineHandler } from '../requests/api-handler.js';
import { clientOf, groupCoordinatorFor } from '../requests/group-requests.js';

export const joinGroup = defineHandler(JoinGroup, async (request, context) => {
  const { groupId, memberId, sessionTimeoutMs } = request;
  const { cluster, version } = context;

  const result = await context.catchApiErrorAsync(async () => {
    const groups = groupCoordinatorFor(context, groupId);

    if (
      sessionTimeoutMs < cluster.config.number('group.min.session.timeout.ms') ||
      sessionTimeoutMs > cluster.config.number('group.max.session.timeout.ms')
    ) {
      throwApiError('INVALID_SESSION_TIMEOUT');
    }

    if (groups.canCreate('classic', groupId)) {
      if (memberId !== '') throwApiError('UNKNOWN_MEMBER_ID');
      groups.add(new ClassicGroup(groupId, cluster));
    }
    if (groups.find(groupId)?.type !== 'classic') throwApiError('INCONSISTENT_GROUP_PROTOCOL');

    const rebalanceTimeoutMs = version === 0 ? sessionTimeoutMs : request.rebalanceTimeoutMs;
    return groups
      .getClassicGroup(groupId)
      .join({ ...request, ...clientOf(context), rebalanceTimeoutMs }, context);
  });

  return { protocolName: version >= 7 ? null : '', leader: '', memberId, members: [], ...result };
});

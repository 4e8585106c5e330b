import { Heartbeat } from '../../../protocol/apis/index.js';
import { defineHandler } from '../requests/api-handler.js';
import { groupCoordinatorFor } from '../requests/group-requests.js';

export const heartbeat = defineHandler(Heartbeat, (request, context) =>
  context.catchApiError(() =>
    groupCoordinatorFor(context, request.groupId).getClassicGroup(request.groupId).heartbeat(request),
  ),
);

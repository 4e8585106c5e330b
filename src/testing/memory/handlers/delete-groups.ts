import { DeleteGroups } from '../../../protocol/apis/index.js';
import { defineHandler } from '../requests/api-handler.js';
import { groupCoordinatorFor } from '../requests/group-requests.js';

export const deleteGroups = defineHandler(DeleteGroups, ({ groupsNames }, context) => ({
  results: [...new Set(groupsNames)].map((groupId) => ({
    groupId,
    ...context.catchApiError(() =>
      groupCoordinatorFor(context, groupId, { allowsEmptyId: true }).delete(groupId),
    ),
  })),
}));

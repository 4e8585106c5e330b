/** What the handlers of group requests have in common. */
import { throwApiError } from '../common/api-error.js';
import type { GroupCoordinator } from '../groups/group-coordinator.js';
import type { ClientInfo } from '../groups/members.js';
import type { RequestContext } from './request-context.js';

/**
 * A bit for each operation on a group: read, delete, describe, describe configs and alter configs. With no ACLs, all
 * are allowed.
 */
const ALL_OPERATIONS = 0b1101_0100_1000;

/**
 * Returns the group coordinator. Throws if this broker is not the coordinator of the group. An empty group id is
 * invalid, except in the APIs in which Kafka accepts it for backward compatibility.
 */
export function groupCoordinatorFor(
  context: RequestContext,
  groupId: string,
  { allowsEmptyId = false } = {},
): GroupCoordinator {
  if (groupId === '' && !allowsEmptyId) throwApiError('INVALID_GROUP_ID');

  context.checkCoordinator('group', groupId);
  return context.cluster.groups;
}

export function clientOf({ clientId, connection }: RequestContext): ClientInfo {
  return { clientId, clientHost: connection.host };
}

export function authorizedOperationsFor(request: { includeAuthorizedOperations: boolean }): {
  authorizedOperations?: number;
} {
  return request.includeAuthorizedOperations ? { authorizedOperations: ALL_OPERATIONS } : {};
}

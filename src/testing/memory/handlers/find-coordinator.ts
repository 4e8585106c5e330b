import { FindCoordinator } from '../../../protocol/apis/index.js';
import type { CoordinatorType } from '../cluster/coordinator-locator.js';
import { throwApiError } from '../common/api-error.js';
import { defineHandler } from '../requests/api-handler.js';

const KEY_TYPES: readonly CoordinatorType[] = ['group', 'transaction'];

export const findCoordinator = defineHandler(FindCoordinator, (request, context) => {
  const { cluster } = context;
  const endpoints = cluster.endpoints(context.connection.listenerName);

  const coordinators = (context.version < 4 ? [request.key] : request.coordinatorKeys).map((key) => ({
    key,
    nodeId: -1,
    host: '',
    port: -1,
    ...context.catchApiError(() => {
      const broker = cluster.coordinators.coordinatorFor(
        KEY_TYPES[request.keyType] ?? throwApiError('INVALID_REQUEST'),
        key,
      );
      return (
        endpoints.find(({ nodeId }) => nodeId === broker?.nodeId) ??
        throwApiError('COORDINATOR_NOT_AVAILABLE')
      );
    }),
  }));

  return { ...coordinators[0], coordinators };
});

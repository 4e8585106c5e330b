import { ListGroups } from '../../../protocol/apis/index.js';
import { defineHandler } from '../requests/api-handler.js';

export const listGroups = defineHandler(ListGroups, ({ statesFilter, typesFilter }, context) => ({
  groups: [],
  ...context.catchApiError(() => ({
    groups: [...context.cluster.groups]
      .filter(({ id }) => context.cluster.coordinators.coordinatorFor('group', id) === context.broker)
      .filter(({ state, type }) => matchesFilter(statesFilter, state) && matchesFilter(typesFilter, type))
      .map(({ id, protocolType, state, type }) => ({
        groupId: id,
        protocolType,
        groupState: state,
        groupType: type,
      })),
  })),
}));

function matchesFilter(filter: readonly string[], value: string): boolean {
  return filter.length === 0 || filter.some((wanted) => wanted.trim().toLowerCase() === value.toLowerCase());
}

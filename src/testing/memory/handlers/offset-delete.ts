import { OffsetDelete } from '../../../protocol/apis/index.js';
import { throwApiError } from '../common/api-error.js';
import { defineHandler } from '../requests/api-handler.js';
import { groupCoordinatorFor } from '../requests/group-requests.js';

export const offsetDelete = defineHandler(OffsetDelete, ({ groupId, topics }, context) => ({
  topics: [],
  ...context.attempt(() => {
    const groups = groupCoordinatorFor(context, groupId);
    const group = groups.findClassicOrConsumer(groupId) ?? throwApiError('GROUP_ID_NOT_FOUND');

    // With another protocol type, the broker cannot decode the members' subscriptions.
    if (!group.isEmpty && group.protocolType !== 'consumer') throwApiError('NON_EMPTY_GROUP');

    return {
      topics: topics.map(({ name, partitions }) => ({
        name,
        partitions: partitions.map(({ partitionIndex }) => ({
          partitionIndex,
          ...context.attempt(() => {
            const partition = context.cluster.topics.partition({ name }, partitionIndex);

            if (group.isSubscribedTo(name)) throwApiError('GROUP_SUBSCRIBED_TO_TOPIC');
            groups.offsets(groupId).delete(partition);
          }),
        })),
      })),
    };
  }),
}));

import { OffsetDelete } from '../../../protocol/apis/index.js';
import { throwApiError } from '../common/api-error.js';
import { defineHandler } from '../requests/api-handler.js';
import { groupCoordinatorFor } from '../requests/group-requests.js';

/** A failure of the whole group gives a top-level error code and no topics. Any other is reported for its partition. */
export const offsetDelete = defineHandler(OffsetDelete, ({ groupId, topics }, context) => ({
  topics: [],
  ...context.catchApiError(() => {
    const groups = groupCoordinatorFor(context, groupId);
    const group = groups.findClassicOrConsumer(groupId) ?? throwApiError('GROUP_ID_NOT_FOUND');

    // The broker can decode the members' subscriptions only if their protocol type is "consumer".
    if (!group.isEmpty && group.protocolType !== 'consumer') throwApiError('NON_EMPTY_GROUP');

    return {
      topics: topics.map(({ name, partitions }) => ({
        name,
        partitions: partitions.map(({ partitionIndex }) => ({
          partitionIndex,
          ...context.catchApiError(() => {
            const partition = context.cluster.topics.partition({ name }, partitionIndex);

            if (group.isSubscribedTo(name)) throwApiError('GROUP_SUBSCRIBED_TO_TOPIC');
            groups.offsets(groupId).delete(partition);
          }),
        })),
      })),
    };
  }),
}));

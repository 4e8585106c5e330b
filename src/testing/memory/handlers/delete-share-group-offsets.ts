import { DeleteShareGroupOffsets } from '../../../protocol/apis/delete-share-group-offsets.js';
import { ZERO_UUID } from '../../../protocol/schema/index.js';
import { throwApiError } from '../common/api-error.js';
import { defineHandler } from '../requests/api-handler.js';
import { ShareGroup } from '../share/share-group.js';

export const deleteShareGroupOffsets = defineHandler(
  DeleteShareGroupOffsets,
  ({ groupId, topics }, context) => ({
    responses: [],
    ...context.catchApiError(() => {
      if (groupId === '') throwApiError('INVALID_GROUP_ID');

      const group = ShareGroup.get(context, groupId);
      if (!group.isEmpty) throwApiError('NON_EMPTY_GROUP');

      const responses = topics.map(({ topicName }) => ({
        topicName,
        topicId: ZERO_UUID,
        ...context.catchApiError(() => {
          const topic = context.cluster.topics.get({ name: topicName });
          if (!group.topics.includes(topic)) {
            throwApiError('UNKNOWN_TOPIC_OR_PARTITION', 'The group has no offsets in this topic.');
          }

          group.deleteOffsets(topic);
          return { topicId: topic.id };
        }),
      }));

      return { responses };
    }),
  }),
);

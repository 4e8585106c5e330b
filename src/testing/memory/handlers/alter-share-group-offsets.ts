import { AlterShareGroupOffsets } from '../../../protocol/apis/alter-share-group-offsets.js';
import { ZERO_UUID } from '../../../protocol/schema/index.js';
import { throwApiError } from '../common/api-error.js';
import { defineHandler } from '../requests/api-handler.js';
import { ShareGroup } from '../share/share-group.js';

export const alterShareGroupOffsets = defineHandler(
  AlterShareGroupOffsets,
  ({ groupId, topics }, context) => ({
    responses: [],
    ...context.catchApiError(() => {
      if (groupId === '') throwApiError('INVALID_GROUP_ID');

      const group = ShareGroup.get(context, groupId, { create: true });
      if (!group.isEmpty) throwApiError('NON_EMPTY_GROUP');

      const responses = topics.map(({ topicName: name, partitions }) => ({
        topicName: name,
        topicId: context.cluster.topics.find({ name })?.id ?? ZERO_UUID,
        partitions: partitions.map(({ partitionIndex, startOffset }) => ({
          partitionIndex,
          ...context.catchApiError(() =>
            group.resetPartition(
              context.cluster.topics.partition({ name }, partitionIndex),
              Number(startOffset),
            ),
          ),
        })),
      }));

      return { responses };
    }),
  }),
);

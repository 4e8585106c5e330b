import { DescribeShareGroupOffsets } from '../../../protocol/apis/describe-share-group-offsets.js';
import { ErrorCode } from '../../../protocol/error-codes.js';
import { ZERO_UUID } from '../../../protocol/schema/index.js';
import { defineHandler } from '../requests/api-handler.js';
import { ShareGroup } from '../share/share-group.js';

/** An unknown group, topic or partition is not an error in this API. It gets these values. */
const NO_POSITION = { startOffset: -1, lag: -1 };

export const describeShareGroupOffsets = defineHandler(DescribeShareGroupOffsets, ({ groups }, context) => ({
  groups: groups.map(({ groupId, topics: requested }) => ({
    groupId,
    topics: [],
    ...context.catchApiError(() => {
      context.checkCoordinator('group', groupId);

      const group = ShareGroup.find(context.cluster, groupId);

      const topics = (requested ?? partitionsOf(group)).map(({ topicName, partitions }) => {
        const topic = context.cluster.topics.find({ name: topicName });

        return {
          topicName,
          topicId: topic?.id ?? ZERO_UUID,
          partitions: partitions.map((partitionIndex) => {
            const partition = topic?.partitions[partitionIndex];
            const { startOffset, lag } =
              (partition && group?.sharePartitionFor(partition)?.position) ?? NO_POSITION;

            return {
              partitionIndex,
              startOffset: BigInt(startOffset),
              leaderEpoch: partition?.leaderEpoch ?? 0,
              lag: BigInt(lag),
              errorCode: ErrorCode.NONE,
            };
          }),
        };
      });

      return { topics };
    }),
  })),
}));

function partitionsOf(group: ShareGroup | undefined): { topicName: string; partitions: number[] }[] {
  if (!group) return [];

  return group.topics.map(({ name, partitions }) => ({
    topicName: name,
    partitions: partitions
      .filter((partition) => group.sharePartitionFor(partition))
      .map(({ index }) => index),
  }));
}

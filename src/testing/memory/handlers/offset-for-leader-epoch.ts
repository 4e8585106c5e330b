import { OffsetForLeaderEpoch } from '../../../protocol/apis/index.js';
import { defineHandler } from '../requests/api-handler.js';

export const offsetForLeaderEpoch = defineHandler(OffsetForLeaderEpoch, ({ topics }, context) => ({
  topics: topics.map(({ topic, partitions }) => ({
    topic,
    partitions: partitions.map(({ partition: index, currentLeaderEpoch, leaderEpoch }) => ({
      partition: index,
      ...context.catchApiError(() => {
        const partition = context.cluster.topics.partition({ name: topic }, index);
        context.checkLeader(partition, currentLeaderEpoch);

        const endOffset = partition.log.endOfEpoch(leaderEpoch);
        return endOffset === undefined ? {} : { leaderEpoch, endOffset: BigInt(endOffset) };
      }),
    })),
  })),
}));

import { DeleteRecords } from '../../../protocol/apis/index.js';
import { throwApiError } from '../common/api-error.js';
import { defineHandler } from '../requests/api-handler.js';

const HIGH_WATERMARK = -1n;

export const deleteRecords = defineHandler(DeleteRecords, ({ topics }, context) => ({
  topics: topics.map(({ name, partitions }) => ({
    name,
    partitions: partitions.map(({ partitionIndex, offset }) => ({
      partitionIndex,
      lowWatermark: -1n,
      ...context.catchApiError(() => {
        const partition = context.cluster.topics.partition({ name }, partitionIndex);
        context.checkLeader(partition);

        const { log, topic } = partition;
        const start = offset === HIGH_WATERMARK ? log.endOffset : Number(offset);

        if (!topic.config.text('cleanup.policy').includes('delete')) throwApiError('POLICY_VIOLATION');
        if (start < 0 || start > log.endOffset) throwApiError('OFFSET_OUT_OF_RANGE');

        log.deleteBefore(start);
        return { lowWatermark: BigInt(log.startOffset) };
      }),
    })),
  })),
}));

import { ListOffsets } from '../../../protocol/apis/index.js';
import type { PartitionLog, TimestampAndOffset } from '../log/partition-log.js';
import { defineHandler } from '../requests/api-handler.js';

const [LATEST, EARLIEST, MAX_TIMESTAMP] = [-1, -2, -3];
const READ_COMMITTED = 1;

export const listOffsets = defineHandler(
  ListOffsets,
  async ({ topics, isolationLevel }, context) => ({
    topics: await Promise.all(
      topics.map(async ({ name, partitions }) => ({
        name,
        partitions: await Promise.all(
          partitions.map(async ({ partitionIndex, currentLeaderEpoch, timestamp }) => ({
            partitionIndex,
            ...(await context.catchApiErrorAsync(async () => {
              const partition = context.cluster.topics.partition({ name }, partitionIndex);
              context.checkLeader(partition, currentLeaderEpoch);

              const found = await find(partition.log, Number(timestamp), isolationLevel === READ_COMMITTED);
              return found
                ? { ...found, offset: BigInt(found.offset), timestamp: BigInt(found.timestamp) }
                : {};
            })),
          })),
        ),
      })),
    ),
  }),
  // The later versions add queries for tiered storage.
  { maxVersion: 7 },
);

async function find(
  log: PartitionLog,
  timestamp: number,
  isCommittedOnly: boolean,
): Promise<TimestampAndOffset | undefined> {
  const end = isCommittedOnly ? log.lastStableOffset : log.endOffset;

  if (timestamp === LATEST) return { offset: end, timestamp: -1, leaderEpoch: log.latestEpoch };
  if (timestamp === EARLIEST) {
    return { offset: log.startOffset, timestamp: -1, leaderEpoch: log.epochAt(log.startOffset) };
  }

  const found = await (timestamp === MAX_TIMESTAMP ? log.findMaxTimestamp() : log.findByTimestamp(timestamp));
  return found && found.offset < end ? found : undefined;
}

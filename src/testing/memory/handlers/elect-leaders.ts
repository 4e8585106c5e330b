import { ElectLeaders } from '../../../protocol/apis/index.js';
import { ErrorCode } from '../../../protocol/error-codes.js';
import { throwApiError } from '../common/api-error.js';
import type { Partition } from '../log/partition.js';
import { defineHandler } from '../requests/api-handler.js';

const UNCLEAN = 1;

export const electLeaders = defineHandler(ElectLeaders, ({ electionType, topicPartitions }, context) => {
  const { topics } = context.cluster;
  const requested =
    topicPartitions ??
    [...topics].map(({ name, partitions }) => ({ topic: name, partitions: [...partitions.keys()] }));

  return {
    replicaElectionResults: requested.map(({ topic, partitions }) => ({
      topic,
      partitionResult: partitions
        .map((partitionId) => ({
          partitionId,
          ...context.catchApiError(() => elect(topics.partition({ name: topic }, partitionId), electionType)),
        }))
        .filter(({ errorCode }) => topicPartitions || errorCode !== ErrorCode.ELECTION_NOT_NEEDED),
    })),
  };
});

function elect(partition: Partition, electionType: number): void {
  const { leaderId, replicas } = partition;
  const preferred = replicas[0]!;

  // No replica is ever out of sync, so an unclean election has no additional candidates.
  if (electionType === UNCLEAN) {
    throwApiError(leaderId < 0 ? 'ELIGIBLE_LEADERS_NOT_AVAILABLE' : 'ELECTION_NOT_NEEDED');
  }
  if (preferred.nodeId === leaderId) throwApiError('ELECTION_NOT_NEEDED');
  if (!preferred.isAlive) throwApiError('PREFERRED_LEADER_NOT_AVAILABLE');

  partition.setLeader(preferred.nodeId);
}

/** What the responses to ShareFetch and ShareAcknowledge have in common. */
import type { NodeEndpoint } from '../cluster/memory-cluster.js';
import type { PartitionId } from '../share/share-sessions.js';
import type { RequestContext } from './request-context.js';

export const NO_LEADER = { leaderId: -1, leaderEpoch: -1 };

interface PartitionWithLeader extends PartitionId {
  currentLeader: typeof NO_LEADER;
}

interface ShareResponse<P> {
  acquisitionLockTimeoutMs: number;
  responses: { topicId: string; partitions: P[] }[];
  nodeEndpoints: NodeEndpoint[];
}

/** The other fields of a response that has a top-level error. */
export const EMPTY_SHARE_RESPONSE: ShareResponse<never> = {
  acquisitionLockTimeoutMs: 0,
  responses: [],
  nodeEndpoints: [],
};

/** Groups the partitions' responses by topic, and adds the addresses of any new leaders that they name. */
export function buildShareResponse<P extends PartitionWithLeader>(
  context: RequestContext,
  groupId: string,
  partitions: readonly P[],
): ShareResponse<P> {
  const { cluster, connection } = context;
  const topicIds = [...new Set(partitions.map(({ topicId }) => topicId))];
  const leaderIds = new Set(partitions.map(({ currentLeader }) => currentLeader.leaderId));

  return {
    acquisitionLockTimeoutMs: cluster.groupConfig(groupId).number('share.record.lock.duration.ms'),
    responses: topicIds.map((topicId) => ({
      topicId,
      partitions: partitions.filter((partition) => partition.topicId === topicId),
    })),
    nodeEndpoints: cluster.endpoints(connection.listenerName).filter(({ nodeId }) => leaderIds.has(nodeId)),
  };
}

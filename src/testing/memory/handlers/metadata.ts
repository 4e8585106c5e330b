import { Metadata } from '../../../protocol/apis/index.js';
import { ErrorCode } from '../../../protocol/error-codes.js';
import type { MemoryCluster } from '../cluster/memory-cluster.js';
import type { ResponseData } from '../common/messages.js';
import type { Partition } from '../log/partition.js';
import type { Topic, TopicReference } from '../log/topic-registry.js';
import { defineHandler } from '../requests/api-handler.js';

type PartitionMetadata = ResponseData<typeof Metadata>['topics'][number]['partitions'][number];

export const metadata = defineHandler(Metadata, ({ topics, allowAutoTopicCreation }, context) => {
  const { cluster } = context;
  const brokers = cluster.endpoints(context.connection.listenerName);
  const reachable = new Set(brokers.map(({ nodeId }) => nodeId));

  const wantsAll = topics === null || (context.version === 0 && topics.length === 0);
  const requested = wantsAll ? [...cluster.topics].map(({ name, id }) => ({ name, topicId: id })) : topics;

  return {
    brokers,
    clusterId: cluster.id,
    controllerId: brokers[0]?.nodeId ?? -1,

    topics: requested.map((reference) => ({
      ...reference,
      partitions: [],
      ...context.catchApiError(() => {
        const { name, id, partitions } = findTopic(cluster, reference, allowAutoTopicCreation);
        return {
          name,
          topicId: id,
          partitions: partitions.map((partition) => describe(partition, reachable)),
        };
      }),
    })),
  };
});

function findTopic({ topics, config }: MemoryCluster, reference: TopicReference, mayCreate: boolean): Topic {
  const { name } = reference;

  if (name != null && !topics.find(reference)) {
    topics.validateName(name);
    if (mayCreate && config.flag('auto.create.topics.enable')) {
      return topics.create({ name, assignment: topics.placeReplicas(-1, -1) });
    }
  }

  return topics.get(reference);
}

function describe(partition: Partition, reachable: ReadonlySet<number>): PartitionMetadata {
  const { index, leaderId, leaderEpoch, replicas, inSyncReplicas } = partition;
  const problem = leaderId < 0 ? ErrorCode.LEADER_NOT_AVAILABLE : ErrorCode.LISTENER_NOT_FOUND;
  const replicaNodes = replicas.map(({ nodeId }) => nodeId);

  return {
    errorCode: reachable.has(leaderId) ? ErrorCode.NONE : problem,
    partitionIndex: index,
    leaderId: reachable.has(leaderId) ? leaderId : -1,
    leaderEpoch,
    replicaNodes,
    isrNodes: inSyncReplicas.map(({ nodeId }) => nodeId),
    offlineReplicas: replicaNodes.filter((nodeId) => !reachable.has(nodeId)),
  };
}

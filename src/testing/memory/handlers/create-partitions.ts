import { CreatePartitions } from '../../../protocol/apis/index.js';
import { throwApiError } from '../common/api-error.js';
import { defineHandler } from '../requests/api-handler.js';

export const createPartitions = defineHandler(CreatePartitions, (request, context) => ({
  results: request.topics.map(({ name, count, assignments }) => ({
    name,
    ...context.catchApiError(() => {
      const { topics } = context.cluster;
      const topic = topics.get({ name });
      const { length } = topic.partitions;
      const added = count - length;

      if (added <= 0) throwApiError('INVALID_PARTITIONS', `The topic already has ${length} partition(s).`);
      if (assignments && assignments.length !== added) {
        throwApiError('INVALID_REPLICA_ASSIGNMENT', `${added} new partition(s) need as many assignments.`);
      }

      const assignment =
        assignments?.map(({ brokerIds }) => brokerIds) ??
        topics.placeReplicas(added, topic.partitions[0]!.replicas.length);

      topics.addPartitions(topic, assignment, request);
    }),
  })),
}));

import { CreateTopics } from '../../../protocol/apis/index.js';
import { ZERO_UUID } from '../../../protocol/schema/index.js';
import { throwApiError } from '../common/api-error.js';
import type { RequestData } from '../common/messages.js';
import type { TopicRegistry } from '../log/topic-registry.js';
import { defineHandler } from '../requests/api-handler.js';
import { describeConfigEntries, ConfigSourceCode } from '../requests/config-resources.js';

type CreatableTopic = RequestData<typeof CreateTopics>['topics'][number];

export const createTopics = defineHandler(CreateTopics, ({ topics: requested, validateOnly }, context) => ({
  topics: requested.map((creatable) => ({
    name: creatable.name,
    ...context.catchApiError(() => {
      const { topics } = context.cluster;
      const { name } = creatable;

      if (requested.some((other) => other !== creatable && other.name === name)) {
        throwApiError('INVALID_REQUEST', 'Duplicate topic name.');
      }
      topics.validateNewName(name);

      const assignment = assignmentOf(creatable, topics);
      const configs = creatable.configs.map((config) => [config.name, config.value] as const);
      const topic = topics.create({ name, assignment, configs }, { validateOnly });

      return {
        topicId: validateOnly ? ZERO_UUID : topic.id,
        numPartitions: assignment.length,
        replicationFactor: assignment[0]!.length,
        configs: describeConfigEntries(topic.config, ConfigSourceCode.topic),
      };
    }),
  })),
}));

function assignmentOf(
  { assignments, numPartitions, replicationFactor }: CreatableTopic,
  topics: TopicRegistry,
): number[][] {
  if (assignments.length === 0) return topics.placeReplicas(numPartitions, replicationFactor);

  if (numPartitions !== -1 || replicationFactor !== -1) {
    throwApiError(
      'INVALID_REQUEST',
      'With a manual assignment, the partitions and replication factor must be -1.',
    );
  }

  const byIndex = new Map(assignments.map(({ partitionIndex, brokerIds }) => [partitionIndex, brokerIds]));

  return assignments.map(
    (_, index) =>
      byIndex.get(index) ?? throwApiError('INVALID_REPLICA_ASSIGNMENT', 'Partitions must count from 0.'),
  );
}

import { DeleteTopics } from '../../../protocol/apis/index.js';
import { throwApiError } from '../common/api-error.js';
import { defineHandler } from '../requests/api-handler.js';

export const deleteTopics = defineHandler(DeleteTopics, (request, context) => ({
  responses: [...request.topics, ...request.topicNames.map((name) => ({ name }))].map((reference) => ({
    ...reference,
    ...context.catchApiError(() => {
      const { topics, config } = context.cluster;
      if (!config.flag('delete.topic.enable')) throwApiError('TOPIC_DELETION_DISABLED');

      const topic = topics.get(reference);
      topics.delete(topic);
      return { name: topic.name, topicId: topic.id };
    }),
  })),
}));

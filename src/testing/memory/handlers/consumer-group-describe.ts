import { ConsumerGroupDescribe } from '../../../protocol/apis/index.js';
import { byTopic } from '../groups/by-topic.js';
import { defineHandler } from '../requests/api-handler.js';
import { groupCoordinatorFor, authorizedOperationsFor } from '../requests/group-requests.js';

const EMPTY_DESCRIPTION = {
  groupState: '',
  groupEpoch: 0,
  assignmentEpoch: 0,
  assignorName: '',
  members: [],
};
const CONSUMER_PROTOCOL_MEMBER = 1;

export const consumerGroupDescribe = defineHandler(ConsumerGroupDescribe, (request, context) => ({
  groups: request.groupIds.map((groupId) => ({
    groupId,
    ...EMPTY_DESCRIPTION,
    ...context.catchApiError(() => {
      const group = groupCoordinatorFor(context, groupId).getConsumerGroup(groupId);

      return {
        groupState: group.state,
        groupEpoch: group.epoch,
        assignmentEpoch: group.targetEpoch,
        assignorName: group.assignorName,
        members: [...group.members].map((member) => ({
          ...member.client,
          memberId: member.memberId,
          instanceId: member.groupInstanceId,
          rackId: member.rackId,
          memberEpoch: member.epoch,
          subscribedTopicNames: member.topicNames,
          subscribedTopicRegex: member.topicRegex,
          assignment: { topicPartitions: byTopic(member.assigned.keys()) },
          targetAssignment: { topicPartitions: byTopic(member.target) },
          memberType: CONSUMER_PROTOCOL_MEMBER,
        })),
        ...authorizedOperationsFor(request),
      };
    }),
  })),
}));

import { ShareGroupDescribe } from '../../../protocol/apis/share-group-describe.js';
import { defineHandler } from '../requests/api-handler.js';
import { ShareGroup } from '../share/share-group.js';

const EMPTY_DESCRIPTION = {
  groupState: '',
  groupEpoch: 0,
  assignmentEpoch: 0,
  assignorName: '',
  members: [],
};

export const shareGroupDescribe = defineHandler(ShareGroupDescribe, ({ groupIds }, context) => ({
  groups: groupIds.map((groupId) => ({
    groupId,
    ...EMPTY_DESCRIPTION,
    ...context.catchApiError(() => {
      const { state, epoch, members } = ShareGroup.get(context, groupId);

      return {
        groupState: state,
        groupEpoch: epoch,
        assignmentEpoch: epoch,
        assignorName: 'simple',
        members: [...members.values()].map((member) => ({
          memberId: member.id,
          rackId: member.rackId,
          memberEpoch: member.epoch,
          clientId: member.clientId,
          clientHost: member.clientHost,
          subscribedTopicNames: member.topicNames,
          assignment: { topicPartitions: member.assignment },
        })),
      };
    }),
  })),
}));

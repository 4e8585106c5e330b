import { isDeepStrictEqual } from 'node:util';
import { ShareGroupHeartbeat } from '../../../protocol/apis/share-group-heartbeat.js';
import { throwApiError } from '../common/api-error.js';
import type { RequestData } from '../common/messages.js';
import { defineHandler } from '../requests/api-handler.js';
import { ShareGroup } from '../share/share-group.js';

const JOINING_EPOCH = 0;
const LEAVING_EPOCH = -1;

export const shareGroupHeartbeat = defineHandler(ShareGroupHeartbeat, (request, context) => ({
  memberEpoch: 0,
  heartbeatIntervalMs: 0,
  ...context.catchApiError(() => {
    validateRequest(request);

    const { groupId, memberId, memberEpoch, subscribedTopicNames } = request;
    const isJoining = memberEpoch === JOINING_EPOCH;
    const group = ShareGroup.get(context, groupId, { create: isJoining });
    const member = isJoining ? group.join(memberId) : group.member(memberId);

    if (memberEpoch === LEAVING_EPOCH) {
      group.remove(member);
      return { memberId, memberEpoch };
    }
    if (!isJoining && memberEpoch !== member.epoch && memberEpoch !== member.previousEpoch) {
      throwApiError(
        'FENCED_MEMBER_EPOCH',
        `The member is in epoch ${member.epoch}, not ${memberEpoch}. It must rejoin.`,
      );
    }

    member.clientId = context.clientId;
    member.clientHost = context.connection.host;
    member.rackId = request.rackId ?? member.rackId;
    if (subscribedTopicNames) member.topicNames = [...new Set(subscribedTopicNames)].toSorted();

    const before = member.assignment;
    group.heartbeat(member);

    // A member that sends its topics has just joined, has changed them, or has missed a response.
    const includesAssignment = subscribedTopicNames !== null || !isDeepStrictEqual(before, member.assignment);

    return {
      memberId,
      memberEpoch: member.epoch,
      heartbeatIntervalMs: context.cluster.groupConfig(groupId).number('share.heartbeat.interval.ms'),
      assignment: includesAssignment ? { topicPartitions: member.assignment } : null,
    };
  }),
}));

function validateRequest({
  groupId,
  memberId,
  memberEpoch,
  rackId,
  subscribedTopicNames,
}: RequestData<typeof ShareGroupHeartbeat>): void {
  for (const [name, value] of Object.entries({ MemberId: memberId, GroupId: groupId, RackId: rackId })) {
    if (value?.trim() === '') throwApiError('INVALID_REQUEST', `${name} can't be empty.`);
  }

  if (memberEpoch < LEAVING_EPOCH) throwApiError('INVALID_REQUEST', 'MemberEpoch is invalid.');
  if (memberEpoch === JOINING_EPOCH && !subscribedTopicNames?.length) {
    throwApiError('INVALID_REQUEST', 'A member that joins must name its topics.');
  }
}

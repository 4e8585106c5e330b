import { randomBytes } from 'node:crypto';
import { ConsumerGroupHeartbeat } from '../../../protocol/apis/index.js';
import { throwApiError } from '../common/api-error.js';
import { ASSIGNORS } from '../groups/assignors.js';
import { byTopic } from '../groups/by-topic.js';
import {
  STATIC_LEAVING_EPOCH,
  type HeartbeatRequest,
  JOINING_EPOCH,
  LEAVING_EPOCH,
} from '../groups/consumer-group-member.js';
import { ConsumerGroup } from '../groups/consumer-group.js';
import { compileTopicRegex } from '../groups/topic-regex.js';
import { defineHandler } from '../requests/api-handler.js';
import { clientOf, groupCoordinatorFor } from '../requests/group-requests.js';

export const consumerGroupHeartbeat = defineHandler(ConsumerGroupHeartbeat, (request, context) => ({
  memberEpoch: 0,
  heartbeatIntervalMs: 0,
  ...context.catchApiError(() => {
    const { groupId, memberEpoch } = request;
    const isJoining = memberEpoch === JOINING_EPOCH;

    // In version 0, the broker generates the member id.
    const needsId = isJoining && context.version === 0 && request.memberId === '';
    const memberId = needsId ? randomBytes(16).toString('base64url') : request.memberId;
    const heartbeat = { ...request, ...clientOf(context), memberId };

    validateRequest(heartbeat);

    const groups = groupCoordinatorFor(context, groupId);
    if (isJoining && groups.canCreate('consumer', groupId)) {
      groups.add(new ConsumerGroup(groupId, context.cluster));
    }

    const group = groups.getConsumerGroup(groupId);

    if (memberEpoch <= LEAVING_EPOCH) {
      group.leaveByHeartbeat(heartbeat);
      return { memberId, memberEpoch };
    }

    const { member, isReassigned } = group.heartbeat(heartbeat);

    return {
      memberId,
      memberEpoch: member.epoch,
      heartbeatIntervalMs: context.cluster.groupConfig(groupId).number('consumer.heartbeat.interval.ms'),
      assignment:
        isReassigned || isFullRequest(heartbeat)
          ? { topicPartitions: byTopic(member.assigned.keys()) }
          : null,
    };
  }),
}));

/** A member sends all fields when it joins, and when it may have missed a response. */
function isFullRequest({
  rebalanceTimeoutMs,
  subscribedTopicNames,
  subscribedTopicRegex,
  topicPartitions,
}: HeartbeatRequest): boolean {
  return (
    rebalanceTimeoutMs !== -1 &&
    (subscribedTopicNames ?? subscribedTopicRegex) !== null &&
    topicPartitions !== null
  );
}

function validateRequest(heartbeat: HeartbeatRequest): void {
  const { memberEpoch, instanceId, serverAssignor, subscribedTopicRegex } = heartbeat;

  for (const field of ['memberId', 'groupId', 'instanceId', 'rackId'] as const) {
    if (heartbeat[field]?.trim() === '') throwApiError('INVALID_REQUEST', `${field} can't be empty.`);
  }

  if (
    memberEpoch === JOINING_EPOCH &&
    (!isFullRequest(heartbeat) || heartbeat.topicPartitions?.length !== 0)
  ) {
    throwApiError(
      'INVALID_REQUEST',
      'To join takes a rebalance timeout, a subscription and an empty list of partitions.',
    );
  }
  if (memberEpoch < (instanceId === null ? LEAVING_EPOCH : STATIC_LEAVING_EPOCH)) {
    throwApiError('INVALID_REQUEST', `This member cannot have epoch ${memberEpoch}.`);
  }

  if (serverAssignor !== null && !ASSIGNORS.has(serverAssignor)) {
    const supported = [...ASSIGNORS.keys()].join(', ');
    throwApiError(
      'UNSUPPORTED_ASSIGNOR',
      `ServerAssignor ${serverAssignor} is not supported. Supported assignors: ${supported}.`,
    );
  }
  if (subscribedTopicRegex !== null) compileTopicRegex(subscribedTopicRegex);
}

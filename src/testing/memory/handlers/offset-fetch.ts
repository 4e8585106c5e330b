import { OffsetFetch } from '../../../protocol/apis/index.js';
import { ErrorCode } from '../../../protocol/error-codes.js';
import { throwApiError } from '../common/api-error.js';
import { byTopic } from '../groups/by-topic.js';
import { ConsumerGroup } from '../groups/consumer-group.js';
import type { OffsetAndMetadata, OffsetStore } from '../groups/offset-store.js';
import { defineHandler } from '../requests/api-handler.js';
import { groupCoordinatorFor } from '../requests/group-requests.js';
import type { RequestContext } from '../requests/request-context.js';

interface RequestedTopic {
  name: string;
  topicId?: string;
  partitionIndexes: number[];
}

interface GroupRequest {
  groupId: string;
  topics: RequestedTopic[] | null;
  requireStable: boolean;
  memberId?: string | null;
  memberEpoch?: number;
}

interface GroupResponse {
  groupId: string;
  errorCode: number;
  topics: (RequestedTopic & {
    partitions: (OffsetAndMetadata & { partitionIndex: number; errorCode: number })[];
  })[];
}

const NO_OFFSET: OffsetAndMetadata = { committedOffset: -1n, committedLeaderEpoch: -1, metadata: '' };

export const offsetFetch = defineHandler(OffsetFetch, (request, context) => {
  const { groups, requireStable } = request;
  if (context.version >= 8) {
    return { groups: groups.map((group) => fetchGroupOffsets({ ...group, requireStable }, context)) };
  }

  const { errorCode, topics } = fetchGroupOffsets(request, context);
  if (errorCode === ErrorCode.NONE || context.version >= 2) return { errorCode, topics };

  // Version 1 has no top-level error code, so each partition carries the error.
  return { topics: eachPartition(request.topics!, () => ({ errorCode })) };
});

function fetchGroupOffsets(request: GroupRequest, context: RequestContext): GroupResponse {
  const { groupId, requireStable, memberId = null, memberEpoch = -1 } = request;
  const { topics } = context.cluster;

  const result = context.catchApiError(() => {
    const groups = groupCoordinatorFor(context, groupId, { allowsEmptyId: true });
    const group = groups.find(groupId);
    const offsets = groups.offsets(groupId);

    if (group instanceof ConsumerGroup) group.checkFetch(memberId, memberEpoch);

    return {
      topics: eachPartition(request.topics ?? committedTopics(offsets), (topic, index) =>
        context.catchApiError(() => {
          // An unknown topic id is an error, but an unknown topic name just has no offsets.
          const partition = (context.version >= 10 ? topics.get(topic) : topics.find(topic))?.partitions[
            index
          ];

          if (partition && requireStable && offsets.isPending(partition)) {
            throwApiError('UNSTABLE_OFFSET_COMMIT');
          }
          return partition && offsets.find(partition);
        }),
      ),
    };
  });

  return { groupId, topics: [], ...result };
}

function committedTopics(offsets: OffsetStore): RequestedTopic[] {
  return byTopic(offsets.partitions).map(({ topicName, topicId, partitions }) => ({
    name: topicName,
    topicId,
    partitionIndexes: partitions,
  }));
}

function eachPartition(
  topics: RequestedTopic[],
  read: (topic: RequestedTopic, index: number) => { errorCode: number },
): GroupResponse['topics'] {
  return topics.map((topic) => ({
    ...topic,
    partitions: topic.partitionIndexes.map((partitionIndex) => ({
      partitionIndex,
      ...NO_OFFSET,
      ...read(topic, partitionIndex),
    })),
  }));
}

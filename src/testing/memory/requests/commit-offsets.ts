/** Handles OffsetCommit and TxnOffsetCommit. For the latter, `producer` is set. */
import type { OffsetCommit } from '../../../protocol/apis/index.js';
import { ErrorCode } from '../../../protocol/error-codes.js';
import { throwApiError } from '../common/api-error.js';
import type { RequestData, ResponseData } from '../common/messages.js';
import { ClassicGroup } from '../groups/classic-group.js';
import type { CommitDetails } from '../groups/members.js';
import type { TransactionalProducer } from '../transactions/transaction-coordinator.js';
import { groupCoordinatorFor } from './group-requests.js';
import type { RequestContext } from './request-context.js';

type CommitRequest = Omit<RequestData<typeof OffsetCommit>, 'retentionTimeMs'>;

export function commitOffsets(
  request: CommitRequest,
  context: RequestContext,
  producer?: TransactionalProducer,
): ResponseData<typeof OffsetCommit> {
  const { topics, groups, config, transactions } = context.cluster;
  const { version } = context;
  const isTransactional = producer !== undefined;
  const offsets = groups.offsets(request.groupId);
  const maxMetadata = config.number('offset.metadata.max.bytes');

  const partitions = request.topics.flatMap((topic) =>
    topic.partitions.flatMap(({ partitionIndex }) => topics.find(topic)?.partitions[partitionIndex] ?? []),
  );

  // The checks of the group and the transaction run once, and their result applies to every partition that exists.
  const groupStatus = context.catchApiError(() => {
    if (partitions.length === 0) return;

    const protocol = { isImplicit: version >= 5, supportsAbortableError: version >= 4 };

    groupCoordinatorFor(context, request.groupId, { allowsEmptyId: !isTransactional });
    if (producer) transactions.verifyWrite(producer, offsets, protocol);
    validateSender(request, context, { partitions, isTransactional, version });
  });

  return {
    topics: request.topics.map((topic) => ({
      ...topic,
      partitions: topic.partitions.map(({ partitionIndex, committedMetadata, ...position }) => ({
        partitionIndex,
        ...context.catchApiError(() => {
          const partition = topics.partition(topic, partitionIndex);
          const metadata = committedMetadata ?? '';

          if (groupStatus.errorCode !== ErrorCode.NONE) return groupStatus;
          if (metadata.length > maxMetadata) throwApiError('OFFSET_METADATA_TOO_LARGE');

          offsets.write(partition, { ...position, metadata }, producer?.producerId);
          return {};
        }),
      })),
    })),
  };
}

function validateSender(request: CommitRequest, { cluster }: RequestContext, details: CommitDetails): void {
  const { groupId, generationIdOrMemberEpoch } = request;
  const { groups } = cluster;

  if (!groups.find(groupId)) {
    const supportsGroupNotFound = details.version >= (details.isTransactional ? 6 : 9);
    const error = supportsGroupNotFound ? 'GROUP_ID_NOT_FOUND' : 'ILLEGAL_GENERATION';

    if (generationIdOrMemberEpoch >= 0) throwApiError(error);
    groups.add(new ClassicGroup(groupId, cluster));
  }

  const group = groups.findClassicOrConsumer(groupId) ?? throwApiError('GROUP_ID_NOT_FOUND');
  group.checkCommit(request, details);
}

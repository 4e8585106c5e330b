import { ShareFetch } from '../../../protocol/apis/share-fetch.js';
import { ErrorCode } from '../../../protocol/error-codes.js';
import { throwApiError } from '../common/api-error.js';
import type { RequestData, ResponseData } from '../common/messages.js';
import { defineHandler } from '../requests/api-handler.js';
import type { RequestContext } from '../requests/request-context.js';
import { buildShareResponse, EMPTY_SHARE_RESPONSE, NO_LEADER } from '../requests/share-responses.js';
import {
  CLOSING_EPOCH,
  keyOf,
  OPENING_EPOCH,
  type PartitionId,
  type CachedShareSession,
} from '../share/share-sessions.js';

const RECORD_LIMIT_MODE = 1;

type ShareFetchRequestData = RequestData<typeof ShareFetch>;
type SharePartitionResponse = PartitionId &
  ResponseData<typeof ShareFetch>['responses'][number]['partitions'][number];

/** Part of one partition's response. The parts from acknowledging and from fetching are merged. */
type PartialResponse = PartitionId & Partial<SharePartitionResponse>;

const EMPTY_PARTITION_RESPONSE = {
  errorCode: ErrorCode.NONE,
  acknowledgeErrorCode: ErrorCode.NONE,
  currentLeader: NO_LEADER,
  records: Buffer.alloc(0),
  acquiredRecords: [],
};

export const shareFetch = defineHandler(ShareFetch, async (request, context) => ({
  ...EMPTY_SHARE_RESPONSE,
  ...(await context.catchApiErrorAsync(async () => {
    const session = updateSession(request, context);
    const parts = acknowledge(request, context, session);

    if (request.shareSessionEpoch === CLOSING_EPOCH) context.broker.shareSessions.close(session);
    else if (!request.isRenewAck) parts.push(...(await fetch(request, context, session)));

    const responses = new Map<string, SharePartitionResponse>();
    for (const part of parts)
      responses.set(keyOf(part), { ...EMPTY_PARTITION_RESPONSE, ...responses.get(keyOf(part)), ...part });

    return buildShareResponse(context, session.groupId, [...responses.values()]);
  })),
}));

function updateSession(request: ShareFetchRequestData, context: RequestContext): CachedShareSession {
  const { topics, maxWaitMs, minBytes, maxBytes, maxRecords } = request;
  const { shareSessions } = context.broker;
  const isOpening = request.shareSessionEpoch === OPENING_EPOCH;

  if (request.isRenewAck && [maxWaitMs, minBytes, maxBytes, maxRecords].some((limit) => limit !== 0)) {
    throwApiError('INVALID_REQUEST', 'A fetch that renews must have 0 for its wait and its limits.');
  }
  if (
    isOpening &&
    topics.some(({ partitions }) => partitions.some((it) => it.acknowledgementBatches.length > 0))
  ) {
    throwApiError('INVALID_REQUEST', 'A fetch that opens a session cannot acknowledge.');
  }

  const session = isOpening ? shareSessions.open(request, context) : shareSessions.continueSession(request);

  for (const { topicId, partitions } of topics) {
    for (const { partitionIndex } of partitions) {
      session.partitions.set(keyOf({ topicId, partitionIndex }), { topicId, partitionIndex });
    }
  }

  for (const { topicId, partitions } of request.forgottenTopicsData) {
    for (const partitionIndex of partitions) session.partitions.delete(keyOf({ topicId, partitionIndex }));
  }
  return session;
}

function acknowledge(
  { topics, isRenewAck }: ShareFetchRequestData,
  context: RequestContext,
  session: CachedShareSession,
): PartialResponse[] {
  return topics.flatMap(({ topicId, partitions }) =>
    partitions
      .filter(({ acknowledgementBatches }) => acknowledgementBatches.length > 0)
      .map(({ partitionIndex, acknowledgementBatches }) => {
        const id = { topicId, partitionIndex };
        const { errorCode, errorMessage, ...leaderHint } = context.catchApiError(() =>
          session.acknowledge(context, id, acknowledgementBatches, isRenewAck),
        );

        return {
          ...id,
          ...leaderHint,
          acknowledgeErrorCode: errorCode,
          acknowledgeErrorMessage: errorMessage,
        };
      }),
  );
}

/** Waits for records or an error, and returns only the partitions that have one of them. */
async function fetch(
  request: ShareFetchRequestData,
  context: RequestContext,
  session: CachedShareSession,
): Promise<PartialResponse[]> {
  const all = [...session.partitions.values()];
  if (all.length === 0) return [];

  // Each request starts at a different partition, so that a busy one cannot fill every response.
  const rotation = request.shareSessionEpoch % all.length;
  const partitionIds = [...all.slice(rotation), ...all.slice(0, rotation)];

  for (const id of partitionIds)
    await context.catchApiErrorAsync(() => session.sharePartitionFor(context, id).initializeStartOffset());

  // The records are acquired inside the wait's condition, because all waiting fetches wake up for the same records.
  let parts: PartialResponse[] = [];

  await context.waitUntil(request.maxWaitMs, () => {
    if (!session.isOpen) return true;

    if (hasMinBytes(request.minBytes, context, session, partitionIds)) {
      parts = acquire(request, context, session, partitionIds);
    }
    return parts.length > 0;
  });

  return parts.length === 0 && session.isOpen && !context.connection.closed.aborted
    ? acquire(request, context, session, partitionIds)
    : parts;
}

function hasMinBytes(
  minBytes: number,
  context: RequestContext,
  session: CachedShareSession,
  partitionIds: PartitionId[],
): boolean {
  let total = 0;

  for (const id of partitionIds) {
    const { bytes } = context.catchApiError(() => ({
      bytes: session.sharePartitionFor(context, id).availableBytes(minBytes),
    }));

    // An error ends the wait.
    total += bytes ?? Infinity;
  }
  return total >= minBytes;
}

function acquire(
  request: ShareFetchRequestData,
  context: RequestContext,
  session: CachedShareSession,
  partitionIds: PartitionId[],
): PartialResponse[] {
  const isStrict = request.shareAcquireMode === RECORD_LIMIT_MODE;
  const budget = { records: request.maxRecords, bytes: request.maxBytes, isStrict };

  return partitionIds
    .map((id) => ({
      ...id,
      ...context.catchApiError(() => {
        const { batches, ranges } = session.sharePartitionFor(context, id).acquire(session.memberId, budget);
        return { records: Buffer.concat(batches.map(({ bytes }) => bytes)), acquiredRecords: ranges };
      }),
    }))
    .filter(({ errorCode, records }) => errorCode !== ErrorCode.NONE || records?.length);
}

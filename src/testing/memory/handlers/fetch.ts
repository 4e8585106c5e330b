import { Fetch } from '../../../protocol/apis/index.js';
import { ErrorCode } from '../../../protocol/error-codes.js';
import { throwApiError } from '../common/api-error.js';
import type { RequestData, ResponseData } from '../common/messages.js';
import type { CachedFetchSession, CachedPartition } from '../log/fetch-sessions.js';
import { defineHandler } from '../requests/api-handler.js';
import type { RequestContext } from '../requests/request-context.js';

const READ_COMMITTED = 1;
const NO_RECORDS = Buffer.alloc(0);

type FetchTopicResponse = ResponseData<typeof Fetch>['responses'][number];
type FetchPartitionResponse = FetchTopicResponse['partitions'][number];

interface LogReadResult {
  readonly cached: CachedPartition;
  readonly response: FetchPartitionResponse;
  readonly batches: Buffer[];
}

export const fetch = defineHandler(Fetch, async (request, context) => {
  const { errorCode, session } = context.catchApiErrorIgnoringFault(() => ({
    session: context.broker.fetchSessions.sessionFor(request),
  }));
  if (!session) return { errorCode, responses: [] };

  let results: LogReadResult[] = [];

  await context.waitUntil(request.maxWaitMs, () => {
    results = readAll(session, request, context);
    return results.some(endsWait) || sizeOf(results.flatMap(({ batches }) => batches)) >= request.minBytes;
  });

  const changed = results.filter((result) => updateCachedPartition(result, session));

  return {
    sessionId: session.id,
    responses: byTopic(changed),
    nodeEndpoints: context.leaderEndpointsFor(changed.map(({ response }) => response)),
  };
});

function readAll(
  session: CachedFetchSession,
  request: RequestData<typeof Fetch>,
  context: RequestContext,
): LogReadResult[] {
  let used = 0;

  return session.partitions.map((cached) => {
    const batches: Buffer[] = [];
    const limit = Math.min(used + cached.partitionMaxBytes, request.maxBytes);

    const response = context.catchApiError(() => {
      const partition = context.cluster.topics.partition(cached, cached.partition);
      context.checkLeader(partition, cached.currentLeaderEpoch);

      const { log } = partition;
      const start = Number(cached.fetchOffset);
      const isCommittedOnly = request.isolationLevel === READ_COMMITTED;

      const offsets = {
        highWatermark: BigInt(log.endOffset),
        lastStableOffset: BigInt(log.lastStableOffset),
        logStartOffset: BigInt(log.startOffset),
      };

      if (start < log.startOffset) throwApiError('OFFSET_OUT_OF_RANGE');

      if (cached.lastFetchedEpoch >= 0) {
        const endOffset = log.endOfEpoch(cached.lastFetchedEpoch) ?? throwApiError('OFFSET_OUT_OF_RANGE');
        const divergingEpoch = { epoch: cached.lastFetchedEpoch, endOffset: BigInt(endOffset) };
        if (endOffset < start) return { ...offsets, divergingEpoch };
      }

      if (start > log.endOffset) throwApiError('OFFSET_OUT_OF_RANGE');
      let end = start;

      for (const { bytes, nextOffset } of log.read(
        start,
        isCommittedOnly ? log.lastStableOffset : log.endOffset,
      )) {
        // The first batch of a response is sent even if it exceeds the limits. Otherwise the consumer could never get
        // past it.
        if (used > 0 && used + bytes.length > limit) break;

        batches.push(bytes);
        used += bytes.length;
        end = nextOffset;
      }

      if (!isCommittedOnly) return offsets;

      const aborted = end > start ? log.abortedBetween(start, end) : [];
      const abortedTransactions = aborted.map((one) => ({ ...one, firstOffset: BigInt(one.firstOffset) }));
      return { ...offsets, abortedTransactions };
    });

    const defaults = { partitionIndex: cached.partition, highWatermark: -1n, abortedTransactions: null };
    return { cached, batches, response: { ...defaults, ...response } };
  });
}

/** An error or a diverging epoch ends the wait for `minBytes`. */
function endsWait({ response }: LogReadResult): boolean {
  return response.errorCode !== ErrorCode.NONE || response.divergingEpoch !== undefined;
}

function sizeOf(batches: readonly Buffer[]): number {
  return batches.reduce((sum, { length }) => sum + length, 0);
}

/** Updates the session with what was read from a partition, and returns whether the response must include it. */
function updateCachedPartition(result: LogReadResult, session: CachedFetchSession): boolean {
  const { cached, response, batches } = result;
  const before = cached.lastSentOffsets;

  cached.lastSentOffsets = `${response.highWatermark} ${response.logStartOffset}`;
  if (batches.length > 0) session.moveToEnd(cached);

  return batches.length > 0 || endsWait(result) || cached.lastSentOffsets !== before;
}

function byTopic(results: readonly LogReadResult[]): FetchTopicResponse[] {
  const topics = new Map<string, FetchTopicResponse & { partitions: FetchPartitionResponse[] }>();

  for (const { cached, response, batches } of results) {
    const key = cached.name + cached.topicId;
    const topic = topics.get(key) ?? { topic: cached.name, topicId: cached.topicId, partitions: [] };

    topic.partitions.push({ ...response, records: batches.length > 0 ? Buffer.concat(batches) : NO_RECORDS });
    topics.set(key, topic);
  }

  return [...topics.values()];
}

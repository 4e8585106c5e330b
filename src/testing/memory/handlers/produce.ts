import { Produce } from '../../../protocol/apis/index.js';
import { ErrorCode } from '../../../protocol/error-codes.js';
import { throwApiError } from '../common/api-error.js';
import type { RequestData } from '../common/messages.js';
import { LogBatch } from '../log/log-batch.js';
import type { Partition } from '../log/partition.js';
import { validateBatch } from '../log/validate-batch.js';
import { defineHandler } from '../requests/api-handler.js';
import type { RequestContext } from '../requests/request-context.js';

/** From this version on, a transactional write adds its partition to the transaction (KIP-890). */
const IMPLICIT_ADD_VERSION = 12;
const ABORTABLE_ERROR_VERSION = 11;
const ALL_REPLICAS = -1;

export const produce = defineHandler(Produce, async (request, context) => {
  const responses = [];

  for (const topic of request.topicData) {
    const partitionResponses = [];

    for (const { index, records } of topic.partitionData) {
      const result = await context.catchApiErrorAsync(async () => {
        if (![ALL_REPLICAS, 0, 1].includes(request.acks)) throwApiError('INVALID_REQUIRED_ACKS');

        const partition = context.cluster.topics.partition(topic, index);
        const batch = LogBatch.from(records);

        await validateBatch(batch, partition.topic.config);
        const { baseOffset, hasAppendTime, maxTimestamp } = append(partition, batch, request, context);

        return {
          baseOffset: BigInt(baseOffset),
          logAppendTimeMs: hasAppendTime ? BigInt(maxTimestamp) : -1n,
          logStartOffset: BigInt(partition.log.startOffset),
        };
      });

      partitionResponses.push({ index, baseOffset: -1n, ...result });
    }

    responses.push({ ...topic, partitionResponses });
  }

  const results = responses.flatMap(({ partitionResponses }) => partitionResponses);
  if (request.acks !== 0) return { responses, nodeEndpoints: context.leaderEndpointsFor(results) };

  // With acks=0 there is no response, so closing the connection is the only way to signal a failure.
  if (results.some(({ errorCode }) => errorCode !== ErrorCode.NONE)) context.connection.closeAfterResponse();
  return undefined;
});

function append(
  partition: Partition,
  batch: LogBatch,
  request: RequestData<typeof Produce>,
  context: RequestContext,
): LogBatch {
  const { log, topic, replicas, inSyncReplicas } = partition;
  context.checkLeader(partition);

  const needed = Math.min(topic.config.number('min.insync.replicas'), replicas.length);
  if (request.acks === ALL_REPLICAS && inSyncReplicas.length < needed) throwApiError('NOT_ENOUGH_REPLICAS');

  if (batch.isTransactional) {
    const { producerId, producerEpoch } = batch;
    const transactionalId = request.transactionalId ?? throwApiError('TRANSACTIONAL_ID_AUTHORIZATION_FAILED');

    context.cluster.transactions.verifyWrite({ transactionalId, producerId, producerEpoch }, log, {
      isImplicit: context.version >= IMPLICIT_ADD_VERSION,
      supportsAbortableError: context.version >= ABORTABLE_ERROR_VERSION,
    });
  }

  if (topic.config.text('message.timestamp.type') === 'LogAppendTime') batch.setAppendTime(Date.now());
  return log.append(batch);
}

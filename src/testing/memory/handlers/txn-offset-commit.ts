import { TxnOffsetCommit } from '../../../protocol/apis/index.js';
import { defineHandler } from '../requests/api-handler.js';
import { commitOffsets } from '../requests/commit-offsets.js';

export const txnOffsetCommit = defineHandler(TxnOffsetCommit, (request, context) => {
  const { transactionalId, producerId, producerEpoch } = request;
  return commitOffsets(request, context, { transactionalId, producerId, producerEpoch });
});

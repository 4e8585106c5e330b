import { AddOffsetsToTxn } from '../../../protocol/apis/index.js';
import { ErrorCode } from '../../../protocol/error-codes.js';
import { defineHandler } from '../requests/api-handler.js';

export const addOffsetsToTxn = defineHandler(AddOffsetsToTxn, (request, context) => {
  const { transactions, groups } = context.cluster;

  const { errorCode } = context.catchApiError(() => {
    context.checkCoordinator('transaction', request.transactionalId);
    transactions.addToTransaction(request, groups.offsets(request.groupId));
  });

  const isUnknownToClient = errorCode === ErrorCode.PRODUCER_FENCED && context.version < 2;
  return { errorCode: isUnknownToClient ? ErrorCode.INVALID_PRODUCER_EPOCH : errorCode };
});

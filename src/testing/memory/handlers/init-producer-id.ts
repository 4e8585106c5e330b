import { InitProducerId } from '../../../protocol/apis/index.js';
import { throwApiError } from '../common/api-error.js';
import { defineHandler } from '../requests/api-handler.js';

export const initProducerId = defineHandler(InitProducerId, (request, context) => ({
  producerEpoch: -1,
  ...context.catchApiError(() => {
    const { transactionalId, transactionTimeoutMs } = request;
    const { transactions } = context.cluster;

    if (transactionalId === null) return transactions.allocateProducerId();
    if (transactionalId === '') throwApiError('INVALID_REQUEST');

    context.checkCoordinator('transaction', transactionalId);
    return transactions.initProducerId({ ...request, transactionalId }, transactionTimeoutMs);
  }),
}));

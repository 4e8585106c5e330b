import { EndTxn } from '../../../protocol/apis/index.js';
import { defineHandler } from '../requests/api-handler.js';

/** From this version on, every commit or abort bumps the producer epoch (KIP-890). */
const EPOCH_BUMP_VERSION = 5;

export const endTxn = defineHandler(EndTxn, (request, context) =>
  context.catchApiError(() => {
    context.checkCoordinator('transaction', request.transactionalId);

    return context.cluster.transactions.endTransaction(request, {
      isCommit: request.committed,
      bump: context.version >= EPOCH_BUMP_VERSION,
    });
  }),
);

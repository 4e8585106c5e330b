import { ShareAcknowledge } from '../../../protocol/apis/share-acknowledge.js';
import { defineHandler } from '../requests/api-handler.js';
import { buildShareResponse, EMPTY_SHARE_RESPONSE, NO_LEADER } from '../requests/share-responses.js';
import { CLOSING_EPOCH } from '../share/share-sessions.js';

export const shareAcknowledge = defineHandler(ShareAcknowledge, (request, context) => ({
  ...EMPTY_SHARE_RESPONSE,
  ...context.catchApiError(() => {
    const { shareSessions } = context.broker;
    const session = shareSessions.continueSession(request);

    const responses = request.topics.flatMap(({ topicId, partitions }) =>
      partitions.map(({ partitionIndex, acknowledgementBatches }) => {
        const id = { topicId, partitionIndex };
        const result = context.catchApiError(() =>
          session.acknowledge(context, id, acknowledgementBatches, request.isRenewAck),
        );

        return { ...id, currentLeader: NO_LEADER, ...result };
      }),
    );

    if (request.shareSessionEpoch === CLOSING_EPOCH) shareSessions.close(session);
    return buildShareResponse(context, session.groupId, responses);
  }),
}));

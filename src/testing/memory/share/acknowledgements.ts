import { AckType } from '../../../protocol/ack-type.js';
import type { ShareAcknowledge } from '../../../protocol/apis/share-acknowledge.js';
import { throwApiError } from '../common/api-error.js';
import type { RequestData } from '../common/messages.js';

export type AcknowledgedTopic = RequestData<typeof ShareAcknowledge>['topics'][number];
export type AcknowledgementBatch = AcknowledgedTopic['partitions'][number]['acknowledgementBatches'][number];

/** Throws INVALID_REQUEST if the acknowledgements for one partition are malformed. */
export function checkAcknowledgements(batches: readonly AcknowledgementBatch[], isRenewAck: boolean): void {
  const highestType = isRenewAck ? AckType.renew : AckType.reject;
  let previousOffset = -1n;

  for (const { firstOffset, lastOffset, acknowledgeTypes: types } of batches) {
    if (firstOffset > lastOffset || firstOffset < previousOffset) {
      throwApiError('INVALID_REQUEST', 'The ranges of offsets must ascend.');
    }
    if (types.length !== 1 && BigInt(types.length) !== lastOffset - firstOffset + 1n) {
      throwApiError('INVALID_REQUEST', 'A range takes one type, or one for each offset.');
    }
    if (types.some((type) => type < AckType.gap || type > highestType)) {
      throwApiError('INVALID_REQUEST', `The types of this request must be from 0 to ${highestType}.`);
    }

    previousOffset = lastOffset;
  }
}

import { labelOf } from '../../client/common/topic-partition.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';

/** Names a record in a log or error message, as in `offset 7 of orders-0`. */
export function describeRecord(record: ConsumerRecord<unknown, unknown>): string {
  return `offset ${record.offset} of ${labelOf(record)}`;
}

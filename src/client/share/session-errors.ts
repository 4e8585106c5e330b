/** The errors of a share session: for a fetch from one partition, and for its acknowledgements. */
import { KafkaError } from '../../support/errors.js';
import { ErrorCode, hasTrait } from '../../protocol/error-codes.js';
import { ShareAcknowledge } from '../../protocol/apis/index.js';
import type { Cluster } from '../cluster/cluster.js';
import { missingFromResponse } from '../cluster/list-offsets.js';
import { asRetriable, retriableIfUnexplained } from '../common/retriable-errors.js';
import type { TopicPartition } from '../common/topic-partition.js';
import type { Connection } from '../network/connection.js';

const FIRST_VERSION_WITH_RENEWAL = 2;

/** Returns the error as retriable, unless the application has to be told about it. */
export function classifyFetchError(errorCode: number, error: KafkaError): KafkaError {
  if (errorCode === ErrorCode.CORRUPT_MESSAGE)
    return new KafkaError(error.code, error.message, { cause: error });
  return errorCode === ErrorCode.FENCED_STATE_EPOCH ? asRetriable(error) : retriableIfUnexplained(error);
}

/** Whether an acknowledgement failed because this member no longer holds the locks. */
export function meansLocksLost(error: KafkaError): boolean {
  return hasTrait(error, 'locksLost');
}

/** The error for one partition's acknowledgements, if any. `errorCode` is undefined if the response omits the partition. */
export function toAckError(
  cluster: Cluster,
  nodeId: number,
  target: TopicPartition,
  errorCode?: number,
  brokerMessage?: string | null,
): KafkaError | undefined {
  if (errorCode === undefined) return missingFromResponse(target);
  if (errorCode === ErrorCode.NONE) return undefined;

  return cluster.errorFrom(nodeId, errorCode, 'acknowledge them', brokerMessage);
}

/** Returns an error if the broker is too old to renew a lock. */
export function checkCanRenew({ versions }: Connection): KafkaError | undefined {
  const isTooOld = versions.highest(ShareAcknowledge) < FIRST_VERSION_WITH_RENEWAL;
  return isTooOld ? new KafkaError('UNSUPPORTED_VERSION', 'Renewing a lock needs Kafka 4.2.') : undefined;
}

export function sessionEnded(): KafkaError {
  return new KafkaError('SHARE_SESSION_LOST', 'The session that had acquired them has ended.');
}

export function lockExpired(lockMs: number): KafkaError {
  const message = `Their lock of ${lockMs} ms ran out before the answer. Call renew() in time, or raise the group's share.record.lock.duration.ms.`;
  return new KafkaError('INVALID_RECORD_STATE', message);
}

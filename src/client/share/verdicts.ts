/** What the codes for one partition mean in a share session. */
import { KafkaError } from '../../support/errors.js';
import { ErrorCode, hasTrait } from '../../protocol/error-codes.js';
import { asRetriable, retriableIfUnexplained } from '../common/retriable-errors.js';

/** Makes the error of a fetch retriable, unless the user has to hear of it. */
export function judgeFetchError(errorCode: number, error: KafkaError): KafkaError {
  if (errorCode === ErrorCode.CORRUPT_MESSAGE)
    return new KafkaError(error.code, error.message, { cause: error });
  return errorCode === ErrorCode.FENCED_STATE_EPOCH ? asRetriable(error) : retriableIfUnexplained(error);
}

/** Whether an acknowledgement failed because the broker no longer counts the records as this member's. */
export function meansLocksGone(error: KafkaError): boolean {
  return hasTrait(error, 'locksLost');
}

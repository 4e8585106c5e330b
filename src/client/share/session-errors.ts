/** Classifies the error codes that a share session gets for one partition. */
import { KafkaError } from '../../support/errors.js';
import { ErrorCode, hasTrait } from '../../protocol/error-codes.js';
import { asRetriable, retriableIfUnexplained } from '../common/retriable-errors.js';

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

/** Marks errors as retriable, for background loops that must keep running where a single call would fail. */
import { KafkaError } from '../../support/errors.js';
import { hasTrait } from '../../protocol/error-codes.js';

/**
 * How many times a request that a caller waits for is retried after errors with the `unexplained` trait, such as
 * UNKNOWN_SERVER_ERROR (see protocol/error-table.ts).
 */
export const UNEXPLAINED_RETRIES = 3;

export function asRetriable(error: KafkaError): KafkaError {
  return error.retriable
    ? error
    : new KafkaError(error.code, error.message, { retriable: true, cause: error });
}

export function retriableIfUnexplained(error: KafkaError): KafkaError {
  return hasTrait(error, 'unexplained') ? asRetriable(error) : error;
}

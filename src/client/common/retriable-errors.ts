/** Marks errors as retriable, for loops that must go on where a single call would fail. */
import { KafkaError } from '../../support/errors.js';
import { hasTrait } from '../../protocol/error-codes.js';

/** How often a request whose caller waits for the result is repeated after unexplained errors, before it fails. */
export const UNEXPLAINED_RETRIES = 3;

export function asRetriable(error: KafkaError): KafkaError {
  return error.retriable
    ? error
    : new KafkaError(error.code, error.message, { retriable: true, cause: error });
}

export function retriableIfUnexplained(error: KafkaError): KafkaError {
  return hasTrait(error, 'unexplained') ? asRetriable(error) : error;
}

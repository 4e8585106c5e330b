/** Classifies write errors: whether the record is at fault, or the cluster. */
import { hasCode, type KafkaError } from '../../support/errors.js';
import { hasTrait } from '../../protocol/error-codes.js';

const RECORD_ERROR_CODES = [
  'INVALID_OPTION',
  'INVALID_RECORD',
  'INVALID_TIMESTAMP',
  'INVALID_TOPIC_EXCEPTION',
  'PARTITIONER_FAILED',
  'SERIALIZATION_FAILED',
  // These come from a handler's own use of `tx`, such as a signal that it aborted or an iterable that threw.
  'ABORTED',
  'INPUT_FAILED',
  'UNEXPECTED',
];

const BAD_REPLY_ADDRESS_CODES = [
  'NO_REPLY_TOPIC',
  'INVALID_OPTION',
  'INVALID_TOPIC_EXCEPTION',
  'TOPIC_AUTHORIZATION_FAILED',
  'UNKNOWN_TOPIC_OR_PARTITION',
];

/**
 * Whether the send would fail on a healthy cluster too. A serde error that is marked retriable indicates an outage, and
 * does not count.
 */
export function isRecordError(error: KafkaError): boolean {
  return isTooLarge(error) || (hasCode(error, ...RECORD_ERROR_CODES) && !error.retriable);
}

export function isTooLarge(error: KafkaError): boolean {
  return hasTrait(error, 'tooLarge') || hasCode(error, 'RECORD_TOO_LARGE');
}

/** Whether the error means that the reply topic or partition is missing, invalid or not authorized. */
export function isBadReplyAddress(error: KafkaError): boolean {
  return hasCode(error, ...BAD_REPLY_ADDRESS_CODES);
}

/**
 * A callback can throw any value, including a revoked proxy or an object whose getters throw. These functions inspect
 * such a value without throwing, which would leave its record unfinished forever.
 */
import { KafkaError, messageOf } from '../../support/errors.js';

export const UNINSPECTABLE = 'a value that cannot be inspected';

/** Returns the value itself, or a replacement error if `instanceof` would throw on it. */
export function toSafeError(thrown: unknown): unknown {
  try {
    Object.prototype.isPrototypeOf.call(Error.prototype, thrown as object);
    return thrown;
  } catch {
    return new KafkaError('UNEXPECTED', `The code threw ${UNINSPECTABLE}.`);
  }
}

/**
 * Returns the message to put in a header, where other services can read it. Causes and inner errors are included only
 * if the error has no message of its own.
 */
export function ownMessageOf(thrown: unknown): string {
  try {
    if (thrown instanceof Error && typeof thrown.message === 'string' && thrown.message)
      return thrown.message;
  } catch {
    // A getter threw. `messageOf` handles that case.
  }

  return messageOf(thrown);
}

/** Returns the error's message for use inside a sentence: at most 500 characters, without a final full stop. */
export function shortReasonOf(thrown: unknown): string {
  return messageOf(thrown).slice(0, 500).replace(/\.$/, '');
}

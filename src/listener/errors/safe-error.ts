/** The user's code can throw anything. Looking at it must not throw again, or its record would be left hanging. */
import { KafkaError, messageOf } from '../../support/errors.js';

export const UNINSPECTABLE = 'a value that cannot be inspected';

/** Gives the value itself, unless its prototypes cannot be walked, as `instanceof` will do. */
export function toSafeError(thrown: unknown): unknown {
  try {
    Object.prototype.isPrototypeOf.call(Error.prototype, thrown as object);
    return thrown;
  } catch {
    return new KafkaError('UNEXPECTED', `The code threw ${UNINSPECTABLE}.`);
  }
}

/** For headers, which others read. An error's causes and inner errors are given only if it has no message of its own. */
export function ownMessageOf(thrown: unknown): string {
  try {
    if (thrown instanceof Error && typeof thrown.message === 'string' && thrown.message)
      return thrown.message;
  } catch {
    // `messageOf` copes with a getter that throws.
  }

  return messageOf(thrown);
}

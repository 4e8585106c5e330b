/**
 * Promise-like helpers that stay synchronous unless a step returns a promise. A promise for every record would be too
 * slow for serdes that do not need one.
 */
import { ignore, type MaybePromise } from '../support/async.js';
import { isThenable, toOwnPromise } from '../support/callbacks.js';

export function andThen<T, U>(value: MaybePromise<T>, next: (value: T) => MaybePromise<U>): MaybePromise<U> {
  return isThenable(value) ? Promise.resolve(value).then(next) : next(value);
}

/** Runs `work`, and calls `recover` if it throws or rejects. */
export function tryCatch<T, U>(
  work: () => MaybePromise<T>,
  recover: (error: unknown) => MaybePromise<U>,
): MaybePromise<T | U> {
  try {
    const result = toOwnPromise(work());
    return result instanceof Promise ? result.catch(recover) : result;
  } catch (error) {
    return recover(error);
  }
}

/** Converts each item. Returns a promise only if one of the conversions does. */
export function mapAll<T>(items: readonly T[], convert: (item: T) => unknown): MaybePromise<unknown[]> {
  let isAsync = false;

  const results = items.map((item) => {
    const result = toOwnPromise(convert(item));

    if (result instanceof Promise) {
      isAsync = true;
      // Prevents an unhandled rejection if a later item throws before this promise is awaited.
      result.catch(ignore);
    }

    return result;
  });

  return isAsync ? Promise.all(results) : results;
}

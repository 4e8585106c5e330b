/** Helpers for values returned by user callbacks and libraries, which may be any kind of thenable. */
import { ConfigError } from './errors.js';
import { ignore, type MaybePromise } from './async.js';

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';
}

/** Converts a library's promise, or one from another realm as under Jest, into one that passes `instanceof Promise`. */
export function toOwnPromise<T>(result: T | PromiseLike<T>): MaybePromise<T> {
  return isThenable(result) ? Promise.resolve(result as PromiseLike<T>) : result;
}

/**
 * Throws if a callback that must be synchronous returned a promise. The promise would otherwise count as a truthy
 * result, and would end the process if it were rejected.
 */
export function requireSync<T>(callback: string, result: T): T {
  if (!isThenable(result)) return result;

  result.then(ignore, ignore);
  throw new ConfigError(`${callback} must answer at once, but gave a promise. It cannot be async.`);
}

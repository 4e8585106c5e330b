/** What a callback or a library gives back may be a promise of any make, also where a plain answer is needed. */
import { ConfigError } from './errors.js';
import { ignore, type MaybePromise } from './async.js';

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';
}

/** Turns a library's promise, or another realm's as under Jest, into one that `instanceof Promise` knows. */
export function toOwnPromise<T>(result: T | PromiseLike<T>): MaybePromise<T> {
  return isThenable(result) ? Promise.resolve(result as PromiseLike<T>) : result;
}

/** Refuses a promise, which would else pass for a true answer, and end the process if it were rejected. */
export function requireSync<T>(callback: string, answer: T): T {
  if (!isThenable(answer)) return answer;

  answer.then(ignore, ignore);
  throw new ConfigError(`${callback} must answer at once, but gave a promise. It cannot be async.`);
}

import { isObject, rule } from '../support/options.js';

/** Any class, regardless of its constructor's parameters. */
export type AnyClass<T = object> = abstract new (...args: never[]) => T;

export function isClass(candidate: unknown): candidate is AnyClass {
  return typeof candidate === 'function' && Boolean(candidate.prototype);
}

/** Looks up the value's class in `byPrototype`, and then each of its superclasses. Returns the first match. */
export function findByClass<T>(byPrototype: ReadonlyMap<unknown, T>, value: unknown): T | undefined {
  if (value === null || value === undefined) return undefined;

  for (
    let prototype: unknown = Object.getPrototypeOf(value);
    prototype;
    prototype = Object.getPrototypeOf(prototype)
  ) {
    const found = byPrototype.get(prototype);
    if (found !== undefined) return found;
  }

  return undefined;
}

/** Maps each class's prototype to its name. If a class has several names, the first is used. */
export function namesByPrototype(types: Readonly<Record<string, unknown>>): Map<unknown, string> {
  return new Map(
    Object.entries(types)
      .flatMap(([name, type]) => (isClass(type) ? [[type.prototype as unknown, name] as const] : []))
      .toReversed(),
  );
}

/**
 * Makes parsed JSON an instance of a class by setting its prototype. No constructor or setter is called, so a record's
 * content cannot cause code to run.
 */
export function asInstanceOf(type: AnyClass<unknown>, value: unknown): unknown {
  return isObject(value) ? Object.setPrototypeOf(value, type.prototype as object) : value;
}

export const aListOfPatterns = rule(
  'an array of strings that are not empty',
  (value) => Array.isArray(value) && value.every((pattern) => typeof pattern === 'string' && pattern !== ''),
);

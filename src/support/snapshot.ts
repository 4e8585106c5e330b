import { isDeepStrictEqual, types } from 'node:util';
import { isRawJson } from './json.js';

/** Limits the copy, because an instance may refer to much of the program, as an entity does through its database. */
const MAX_NESTED_INSTANCES = 4;

/**
 * Returns a deep copy of plain data: objects, arrays, bytes, dates, maps and sets. An instance of any other class is
 * not copied, because the copy would lack its private fields. `onInstance` is called for each such instance.
 */
export function snapshot<T>(value: T, onInstance?: () => void): T {
  return isObjectLike(value) ? new Copier(0, onInstance).copy(value) : value;
}

/** Like `snapshot`, but also copies class instances, with their public fields. */
export function snapshotWithInstances<T>(value: T): T {
  return new Copier(MAX_NESTED_INSTANCES).copy(value);
}

/** Whether `value` differs from a snapshot that was taken of it earlier. */
export function hasChanged(value: unknown, itsSnapshot: unknown): boolean {
  return !isDeepStrictEqual(value, itsSnapshot);
}

/** Makes one deep copy. It remembers what it has copied, so that cycles and shared references are preserved. */
class Copier {
  private readonly copies = new Map<object, unknown>();

  constructor(
    /** How many more levels of nested class instances may be copied. */
    private instancesLeft: number,
    private readonly onInstance?: () => void,
  ) {}

  copy<T>(value: T): T {
    if (!isObjectLike(value)) return value;
    if (Buffer.isBuffer(value)) return Buffer.from(value) as T;
    if (types.isTypedArray(value)) return value.slice() as T;

    return (this.copies.get(value) ?? this.copyObject(value)) as T;
  }

  private copyObject(value: object): unknown {
    // Uses the length of the prototype chain, not the prototypes' identity, so that data from another realm (as under
    // Jest) is copied too. A plain object has depth 1, a Date, Array or Map has 2, and a subclass has more.
    const depth = depthOf(Object.getPrototypeOf(value) as object | null);

    if (depth <= 1) return this.copyProperties(value);
    if (depth > 2) return this.copyInstance(value);
    if (types.isDate(value)) return new Date(value.getTime());
    if (types.isArrayBuffer(value)) return value.slice(0);

    if (types.isDataView(value))
      return new DataView(value.buffer.slice(value.byteOffset, value.byteOffset + value.byteLength));

    if (Array.isArray(value)) {
      const array = this.remember<unknown[]>(value, []);
      for (const item of value as unknown[]) array.push(this.copy(item));
      return array;
    }

    if (types.isMap(value)) {
      const map = this.remember(value, new Map<unknown, unknown>());
      for (const [key, item] of value) map.set(this.copy(key), this.copy(item));
      return map;
    }

    if (types.isSet(value)) {
      const set = this.remember(value, new Set<unknown>());
      for (const item of value) set.add(this.copy(item));
      return set;
    }

    return this.copyInstance(value);
  }

  private copyProperties(from: object): object {
    // A `JSON.rawJSON` object is frozen, and a copy of it would be an ordinary object.
    if (isRawJson(from)) return from;

    const to = this.emptyLike(from);

    for (const key of Reflect.ownKeys(from)) {
      const value = this.copy<unknown>(Reflect.get(from, key));
      const enumerable = Object.prototype.propertyIsEnumerable.call(from, key);

      if (enumerable && key !== '__proto__') Reflect.set(to, key, value);
      else Reflect.defineProperty(to, key, { value, enumerable, writable: true, configurable: true });
    }

    return to;
  }

  /**
   * Copies without running the class's constructor or getters. Built-in classes have internal state that cannot be
   * copied this way, so their instances are returned as they are.
   */
  private copyInstance(from: object): object {
    if (Object.prototype.toString.call(from) !== '[object Object]') return from;

    this.onInstance?.();
    if (this.instancesLeft === 0) return from;

    const to = this.emptyLike(from);
    this.instancesLeft--;

    for (const key of Reflect.ownKeys(from)) {
      const property = Reflect.getOwnPropertyDescriptor(from, key)!;
      if (property.enumerable && 'value' in property) property.value = this.copy<unknown>(property.value);
      Reflect.defineProperty(to, key, property);
    }

    this.instancesLeft++;
    return to;
  }

  private emptyLike(original: object): object {
    const prototype = Object.getPrototypeOf(original) as object | null;
    return this.remember(original, Object.create(prototype) as object);
  }

  private remember<T>(original: object, empty: T): T {
    this.copies.set(original, empty);
    return empty;
  }
}

function isObjectLike(value: unknown): value is object {
  return typeof value === 'object' && value !== null;
}

function depthOf(prototype: object | null): number {
  return prototype === null ? 0 : 1 + depthOf(Object.getPrototypeOf(prototype) as object | null);
}

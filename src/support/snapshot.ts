import { isDeepStrictEqual, types } from 'node:util';

/**
 * A deep copy of plain data: objects, arrays, bytes, dates, maps and sets. An instance of any other class is kept as
 * it is, since a copy would lack its private fields.
 */
export function snapshot<T>(value: T, copies?: Map<object, unknown>): T {
  if (typeof value !== 'object' || value === null) return value;
  if (Buffer.isBuffer(value)) return Buffer.from(value) as T;
  if (types.isTypedArray(value)) return value.slice() as T;

  return (copies?.get(value) ?? copyObject(value, copies ?? new Map<object, unknown>())) as T;
}

/** Whether `value` is no longer what its snapshot says. */
export function hasChanged(value: unknown, itsSnapshot: unknown): boolean {
  return !isDeepStrictEqual(value, itsSnapshot);
}

function copyObject(value: object, copies: Map<object, unknown>): unknown {
  const prototype = Object.getPrototypeOf(value) as object | null;
  const copy = <T>(child: T): T => snapshot(child, copies);
  const remember = <T>(empty: T): T => (copies.set(value, empty), empty);

  // Prototypes are counted rather than compared, so that data from another realm, as under Jest, is copied too.
  const depth = depthOf(prototype);

  if (depth <= 1) return copyProperties(value, remember(Object.create(prototype) as object), copy);
  if (depth > 2) return value;
  if (types.isDate(value)) return new Date(value.getTime());

  if (Array.isArray(value)) {
    const array = remember<unknown[]>([]);
    for (const item of value as unknown[]) array.push(copy(item));
    return array;
  }

  if (types.isMap(value)) {
    const map = remember(new Map<unknown, unknown>());
    for (const [key, item] of value) map.set(copy(key), copy(item));
    return map;
  }

  if (types.isSet(value)) {
    const set = remember(new Set<unknown>());
    for (const item of value) set.add(copy(item));
    return set;
  }

  return value;
}

function depthOf(prototype: object | null): number {
  return prototype === null ? 0 : 1 + depthOf(Object.getPrototypeOf(prototype) as object | null);
}

function copyProperties(from: object, to: object, copy: (child: unknown) => unknown): object {
  for (const key of Reflect.ownKeys(from)) {
    const value = copy(Reflect.get(from, key));
    const enumerable = Object.prototype.propertyIsEnumerable.call(from, key);

    if (enumerable && key !== '__proto__') Reflect.set(to, key, value);
    else Reflect.defineProperty(to, key, { value, enumerable, writable: true, configurable: true });
  }

  return to;
}

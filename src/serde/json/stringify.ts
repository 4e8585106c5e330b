/**
 * Writes values as JSON without the silent data loss of `JSON.stringify`. The value is first copied into data that
 * `JSON.stringify` writes exactly. That is faster than a replacer function, and reads each property only once.
 */
import { randomUUID } from 'node:crypto';
import { types } from 'node:util';
import { KafkaError, messageOf } from '../../support/errors.js';
import { isRawJson } from '../../support/json.js';
import { typeOf } from '../../support/options.js';

type PathKey = string | number;

/** Circular references are checked for only from this depth on, so that ordinary values do not pay for the check. */
const UNCHECKED_DEPTH = 32;
const MAX_PATH_LENGTH = 200;

/** Matches a read of a private field, both native and as TypeScript and esbuild compile it for older targets. */
const READS_PRIVATE_FIELD = /this\.#|__classPrivateFieldGet|__privateGet/;

/**
 * Like `JSON.stringify`, but writes a bigint as a number, a Set as an array, a Map as an object, and an Error with its
 * name and message. Throws for a value that JSON cannot represent, and names its path.
 */
export function stringifyJson(value: unknown): string {
  const converter = new JsonSafeCopier();
  const text = JSON.stringify(converter.convertRoot(value)) as string | undefined;
  if (text === undefined) throw new KafkaError('INVALID_VALUE', `JSON cannot hold ${typeOf(value)}.`);

  const { bigintMarker } = converter;
  return bigintMarker ? text.replaceAll(`"${bigintMarker}`, '').replaceAll(`${bigintMarker}"`, '') : text;
}

/** Copies one value into data that `JSON.stringify` writes without loss, or throws if that is impossible. */
class JsonSafeCopier {
  /**
   * A bigint is copied as a string with this marker on both sides. The markers and quotes are then removed from the
   * JSON text. The marker is random, so that no string in the value can be mistaken for a bigint.
   */
  bigintMarker: string | undefined;

  /** The keys from the root to the current value, for error messages. Those beyond the current depth are stale. */
  private readonly path: PathKey[] = [];
  private deepAncestors: Set<object> | undefined;

  convertRoot(value: unknown): unknown {
    return value instanceof Map || value instanceof Set
      ? this.convertContent(value, 0)
      : this.convert(value, 0);
  }

  private convertChild(child: unknown, key: PathKey, depth: number): unknown {
    this.path[depth] = key;
    return this.convert(child, depth + 1);
  }

  private convert(value: unknown, depth: number): unknown {
    if (!hasToJson(value)) return this.convertContent(value, depth);

    const json = value.toJSON(String(this.path[depth - 1] ?? ''));
    if (json === null && types.isDate(value))
      throw this.unsupportedValue('an invalid Date', depth, 'Use null for no date.');
    return this.convertContent(json, depth);
  }

  private convertContent(value: unknown, depth: number): unknown {
    if (typeof value === 'object' && value !== null)
      return depth < UNCHECKED_DEPTH
        ? this.convertObject(value, depth)
        : this.convertDeepObject(value, depth);

    if (typeof value === 'number' && !Number.isFinite(value))
      throw this.unsupportedValue(String(value), depth, 'Use null or a string for it.');
    if (typeof value === 'bigint')
      return `${(this.bigintMarker ??= randomUUID())}${value}${this.bigintMarker}`;

    // A function in an object is a method, and is omitted. In an array it would become null, so it is an error.
    if (
      typeof value === 'symbol' ||
      (typeof value === 'function' && typeof this.path[depth - 1] === 'number')
    )
      throw this.unsupportedValue(typeOf(value), depth, 'Leave it out, or use a string for it.');

    return typeof value === 'function' ? undefined : value;
  }

  private convertDeepObject(value: object, depth: number): unknown {
    const ancestors = (this.deepAncestors ??= new Set());
    if (ancestors.has(value))
      throw this.unsupportedValue('a circular reference', depth, 'Refer to the object by an id.');

    ancestors.add(value);
    const converted = this.convertObject(value, depth);
    ancestors.delete(value);
    return converted;
  }

  private convertObject(value: object, depth: number): unknown {
    if (Array.isArray(value)) return this.convertItems(value, depth);
    if (value.constructor === Object) return this.convertProperties({ ...value }, depth);

    if (isRawJson(value)) return value;

    const tag = Object.prototype.toString.call(value).slice(8, -1);

    if (types.isSet(value)) return this.convertItems([...value], depth);
    if (types.isMap(value)) return this.convertProperties(this.propertiesOf(value, depth), depth);
    if (types.isBoxedPrimitive(value)) return this.convertContent(value.valueOf(), depth);
    if (types.isNativeError(value) || value instanceof Error) {
      const properties = { ...(value as object), name: value.name, message: messageOf(value) };
      return this.convertProperties(properties, depth);
    }

    const properties = { ...value };
    const isOrdinary = tag === 'Object' && !(Symbol.iterator in value);

    if (
      Object.keys(properties).length > 0 ||
      types.isTypedArray(value) ||
      (isOrdinary && !hasPrivateFields(value))
    )
      return this.convertProperties(properties, depth);

    const name = tag === 'Object' ? (value.constructor?.name ?? tag) : tag;
    throw this.unsupportedValue(
      `an instance of ${name}`,
      depth,
      'Convert it first, or give it a toJSON method.',
    );
  }

  private convertItems(items: readonly unknown[], depth: number): unknown[] {
    const copy: unknown[] = [];

    for (let index = 0; index < items.length; index++) {
      const item = items[index];
      copy.push(needsNoConversion(item) ? item : this.convertChild(item, index, depth));
    }

    return copy;
  }

  private convertProperties(copy: Record<string, unknown>, depth: number): object {
    for (const key in copy) {
      const child = copy[key];
      if (!needsNoConversion(child) && Object.hasOwn(copy, key))
        copy[key] = this.convertChild(child, key, depth);
    }

    return copy;
  }

  private propertiesOf(map: ReadonlyMap<unknown, unknown>, depth: number): Record<string, unknown> {
    const advice = 'Key the Map by strings or numbers.';

    for (const key of map.keys()) {
      if (!['string', 'number', 'bigint', 'boolean'].includes(typeof key))
        throw new KafkaError(
          'INVALID_VALUE',
          `A key in JSON cannot be ${typeOf(key)}${this.describePath(depth)}. ${advice}`,
        );
    }

    const properties = Object.fromEntries(map as ReadonlyMap<string, unknown>);
    if (Object.keys(properties).length === map.size) return properties;

    throw this.unsupportedValue(
      "a Map with keys that are equal as text, such as 1 and '1'",
      depth,
      'Use keys of one type.',
    );
  }

  private unsupportedValue(what: string, depth: number, advice: string): KafkaError {
    return new KafkaError('INVALID_VALUE', `JSON cannot hold ${what}${this.describePath(depth)}. ${advice}`);
  }

  private describePath(depth: number): string {
    const steps = this.path.slice(0, depth).map((key) => (typeof key === 'number' ? `[${key}]` : `.${key}`));
    return depth === 0 ? '' : `, at $${steps.join('').slice(0, MAX_PATH_LENGTH)}`;
  }
}

function needsNoConversion(value: unknown): boolean {
  return typeof value === 'string' || Number.isFinite(value) || typeof value === 'boolean' || value == null;
}

/**
 * Whether the value's class or a superclass uses private fields, which only its source code reveals. An instance
 * without properties would then lose its data if it were written as `{}`.
 */
function hasPrivateFields(value: object): boolean {
  const prototype = Object.getPrototypeOf(value) as object | null;
  return (
    prototype !== null &&
    (READS_PRIVATE_FIELD.test(String(prototype.constructor)) || hasPrivateFields(prototype))
  );
}

/** Primitives are checked too, because a program may have defined `BigInt.prototype.toJSON`. */
function hasToJson(value: unknown): value is { toJSON(key: string): unknown } {
  return typeof (value as { toJSON?: unknown } | null | undefined)?.toJSON === 'function';
}

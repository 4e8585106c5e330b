import { ConfigError, KafkaError } from '../../support/errors.js';
import type { MaybePromise } from '../../support/async.js';
import { requireSync } from '../../support/callbacks.js';
import { describeValue, isObject, typeOf } from '../../support/options.js';
import { asInstanceOf } from '../classes.js';
import { elementClassOf, JAVA_LONG, JAVA_OBJECT } from '../java.js';
import { mapAll, andThen } from '../maybe-async.js';
import type { SerdeContext } from '../serde.js';
import { isStandardSchema, validate } from '../standard-schema.js';
import { matchesWildcard } from '../wildcard.js';
import type { JsonOptions, JsonType } from './options.js';
import { readTypeIds, type TypeIds } from './type-headers.js';

const ALWAYS_TRUSTED = ['java.lang', 'java.util'];
const PRIMITIVE_ARRAY = /^\[+[BCDFIJSZ]$/;

/**
 * Converts parsed JSON to the type that the record's headers name. A type id is only looked up in the `types` option,
 * so a record cannot select any other class.
 */
export class TypeReader {
  private readonly types: ReadonlyMap<string, JsonType>;
  private readonly registered: ReadonlySet<unknown>;

  constructor(private readonly options: JsonOptions) {
    this.types = new Map(Object.entries(options.types ?? {}));
    this.registered = new Set([...this.types.values(), options.defaultType]);
  }

  read(value: unknown, context: SerdeContext): unknown {
    const { collection, defaultType, useTypeHeaders = true } = this.options;
    const ids = useTypeHeaders ? readTypeIds(context) : {};
    const contentId = ids.type && (ids.content ?? elementClassOf(ids.type));

    const isCollection = contentId !== undefined && !defaultType && !this.types.has(ids.type!);
    if (!collection && !isCollection) return this.build(value, ids.type, context);

    if (ids.type && !this.types.has(ids.type) && !elementClassOf(ids.type)) this.checkTrust(ids.type);
    if (collection && !(collection === 'list' ? Array.isArray(value) : isObject(value)))
      throw mismatch(`a ${collection}`, value, 'Leave out the option collection to read other shapes.');

    // Because of Java's type erasure, Spring usually names Object as the element type. That counts as no type.
    const elementId = contentId === JAVA_OBJECT ? undefined : contentId;
    const buildAll = (elements: unknown[]): MaybePromise<unknown[]> =>
      mapAll(elements, (element) => (element === null ? null : this.build(element, elementId, context)));

    if (Array.isArray(value)) return buildAll(value);
    if (!isObject(value)) return value;

    return andThen(buildAll(Object.values(value)), (values) => {
      const entries = Object.keys(value).map((key, index) => [key, values[index]] as const);
      return collection
        ? new Map(entries.map(([key, it]) => [mapKey(key, ids), it]))
        : Object.fromEntries(entries);
    });
  }

  private build(value: unknown, id: string | undefined, context: SerdeContext): unknown {
    const type = this.choose(requireSync('resolveType', this.options.resolveType?.(value, context)) ?? id);

    if (type === undefined) return value;
    if (isStandardSchema(type)) return validate(type, value);
    if (value === null || isObject(value) || !this.options.defaultType) return asInstanceOf(type, value);

    const fix = Array.isArray(value)
      ? "Set collection: 'list' to read lists."
      : 'Use a schema to read other shapes.';
    throw mismatch(`an object for ${type.name}`, value, fix);
  }

  private choose(choice: string | JsonType | undefined): JsonType | undefined {
    const { defaultType, trustedPackages } = this.options;
    if (choice === undefined) return defaultType;

    if (typeof choice !== 'string') {
      if (this.registered.has(choice)) return choice;
      throw new ConfigError(
        `The resolveType of serdes.json() gave ${typeOf(choice)} that is not in types. Add it there, or give a type id.`,
      );
    }

    const type = this.types.get(choice);
    if (type) return type;

    this.checkTrust(choice);
    return trustedPackages ? undefined : defaultType;
  }

  private checkTrust(id: string): void {
    const { trustedPackages } = this.options;
    if (!trustedPackages || PRIMITIVE_ARRAY.test(id)) return;

    const className = elementClassOf(id) ?? id;
    const packageName = className.slice(0, Math.max(0, className.lastIndexOf('.')));
    if (ALWAYS_TRUSTED.includes(packageName)) return;
    if (trustedPackages.some((pattern) => matchesWildcard(pattern, packageName))) return;

    throw new KafkaError(
      'UNTRUSTED_TYPE',
      `The type id ${describeValue(id)} is not trusted. Map it in types, or add its package to trustedPackages.`,
    );
  }
}

/** Converts a map key, which is always a string in JSON, back to the numeric type that the header names. */
function mapKey(key: string, ids: TypeIds): string | number | bigint {
  if (!/^(?:0|-?[1-9]\d{0,18})$/.test(key)) return key;
  if (ids.mapKey === JAVA_LONG) return BigInt(key);

  const isSmall = ids.mapKey === 'java.lang.Integer' || ids.mapKey === 'java.lang.Short';
  return isSmall && Number.isSafeInteger(Number(key)) ? Number(key) : key;
}

function mismatch(expected: string, value: unknown, fix: string): KafkaError {
  return new KafkaError(
    'INVALID_VALUE',
    `serdes.json() expects ${expected}, but the JSON is ${typeOf(value)}. ${fix}`,
  );
}

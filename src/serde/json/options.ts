import {
  aBoolean,
  aFunction,
  aString,
  either,
  isObject,
  oneOf,
  rule,
  type Rules,
} from '../../support/options.js';
import { aListOfPatterns, isClass, type AnyClass } from '../classes.js';
import type { SerdeContext } from '../serde.js';
import { isStandardSchema, type StandardSchema } from '../standard-schema.js';
import type { BigIntegerMode } from './parse.js';

/** What JSON can be read as: a class, whose constructor is not run, or a Standard Schema. */
export type JsonType<T = unknown> = AnyClass<T> | StandardSchema<T>;

/** The options of `serdes.json()`. */
export interface JsonOptions {
  /** Classes or schemas, keyed by the type id in Spring's type header. A header cannot select any other type. */
  types?: Readonly<Record<string, JsonType>>;

  /** The type for a record whose type id is missing or not in `types`. */
  defaultType?: JsonType;

  /** Declares that every value is a list or a map, and applies the types to its elements. A map is read as a `Map`. */
  collection?: 'list' | 'map';

  /** Chooses a type id or a registered type from the parsed JSON. If it returns undefined, the headers are used. */
  resolveType?(this: void, value: unknown, context: SerdeContext): string | JsonType | undefined;

  /**
   * Java packages, such as `com.acme` or `com.acme.*`, whose classes are read as plain objects. If this is set, a
   * record with any other type id that is not in `types` fails. `java.lang` and `java.util` are always trusted.
   */
  trustedPackages?: readonly string[];

  /** The type id to write for a value whose class is not in `types`, such as a plain object. */
  typeId?: string | ((value: never, context: SerdeContext) => string | undefined);

  /** Whether to write type headers. True by default. */
  addTypeHeaders?: boolean;

  /** Whether to use type headers when reading. True by default. */
  useTypeHeaders?: boolean;

  /** Whether to remove the type headers from a record after reading it. False by default. */
  removeTypeHeaders?: boolean;

  /** How to read an integer beyond 2^53. `'bigint'` by default. */
  bigIntegers?: BigIntegerMode;
}

function isJsonType(candidate: unknown): candidate is JsonType {
  return isStandardSchema(candidate) || isClass(candidate);
}

export const JSON_RULES: Rules<JsonOptions> = {
  types: rule(
    'classes by type id, as in { cat: Cat }, or schemas',
    (value) => isObject(value) && !(value instanceof Map) && Object.values(value).every(isJsonType),
  ),
  defaultType: rule('a class or a Standard Schema', isJsonType),
  collection: oneOf('list', 'map'),
  resolveType: aFunction,
  trustedPackages: aListOfPatterns,
  typeId: either(aString, aFunction),
  addTypeHeaders: aBoolean,
  useTypeHeaders: aBoolean,
  removeTypeHeaders: aBoolean,
  bigIntegers: oneOf('bigint', 'string', 'number', 'error'),
};

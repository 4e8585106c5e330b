import { ConfigError } from '../support/errors.js';
import { checkOptions, isObject, typeOf } from '../support/options.js';
import type { AnyClass } from './classes.js';
import { JSON_RULES, type JsonOptions, type JsonType } from './json/options.js';
import { stringifyJson } from './json/stringify.js';
import { parseJson } from './json/text.js';
import { removeTypeIds } from './json/type-headers.js';
import { TypeReader } from './json/type-reader.js';
import { TypeWriter } from './json/type-writer.js';
import { andThen } from './maybe-async.js';
import type { Serde, SerdeContext } from './serde.js';
import { isStandardSchema, validate, type StandardSchema } from './standard-schema.js';

export type { JsonOptions } from './json/options.js';
export { TYPE_ID_HEADER } from './json/type-headers.js';

type Built<Type> = Type extends StandardSchema<infer T> ? T : Type extends AnyClass<infer T> ? T : never;

type Element<Options> =
  | (Options extends { defaultType: infer Type } ? Built<Type> : never)
  | (Options extends { types: infer Types } ? Built<Types[keyof Types]> : never);

type Shaped<Options, T> = Options extends { collection: 'list' }
  ? T[]
  : Options extends { collection: 'map' }
    ? Map<string | number | bigint, T>
    : T;

/** Options under which nothing is left as a plain object. */
type Closed = JsonOptions & { defaultType: JsonType; trustedPackages?: undefined };

/** JSON in UTF-8. What is read is validated by the schema, and has its output type. */
export function json<T>(schema: StandardSchema<T>, options?: JsonOptions): Serde<T>;
/** JSON in UTF-8 with Spring's type headers. What is read is the default type, or one of `types`. */
export function json<Options extends Closed>(options: Options): Serde<Shaped<Options, Element<Options>>>;
/** JSON in UTF-8, with Spring's type headers if options are given. Nothing checks that a value is a `T`. */
export function json<T = unknown>(options?: JsonOptions): Serde<T>;
export function json(first?: StandardSchema | JsonOptions, second?: JsonOptions): Serde<unknown> {
  if (isStandardSchema(first)) return create(second, first);
  if (second === undefined && (first === undefined || isObject(first))) return create(first);

  throw new ConfigError(
    `serdes.json() takes a Standard Schema, such as one from Zod, or options, but got ${typeOf(first)}.` +
      (typeof first === 'function' ? ' For a class, pass { defaultType: TheClass }.' : ''),
  );
}

function create(options: JsonOptions | undefined, schema?: StandardSchema): Serde<unknown> {
  const check = (value: unknown): unknown => (schema ? validate(schema, value) : value);
  if (options === undefined)
    return { serialize: stringifyJson, deserialize: (bytes) => check(parseJson(bytes)) };

  checkOptions('serdes.json()', options, JSON_RULES);

  const { addTypeHeaders = true, removeTypeHeaders = false, bigIntegers, types, typeId } = options;
  const writer = addTypeHeaders && (types || typeId) ? new TypeWriter(options) : undefined;
  const reader = new TypeReader(options);

  function read(bytes: Buffer, context: SerdeContext): unknown {
    return andThen(reader.read(parseJson(bytes, bigIntegers), context), check);
  }

  // An unreadable record keeps its headers, for whoever looks at the dead letter.
  function readAndRemove(bytes: Buffer, context: SerdeContext): unknown {
    return andThen(read(bytes, context), (value) => {
      removeTypeIds(context);
      return value;
    });
  }

  return {
    serialize(value, context) {
      const text = stringifyJson(value);
      writer?.write(value, context);
      return text;
    },
    deserialize: removeTypeHeaders ? readAndRemove : read,
  };
}

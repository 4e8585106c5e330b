import { ConfigError } from '../../support/errors.js';
import { checkOptions, isObject, typeOf } from '../../support/options.js';
import type { AnyClass } from '../classes.js';
import { JSON_RULES, type JsonOptions, type JsonType } from './options.js';
import { stringifyJson } from './stringify.js';
import { parseJson } from './parse.js';
import { removeTypeIds } from './type-headers.js';
import { TypeReader } from './type-reader.js';
import { TypeWriter } from './type-writer.js';
import { andThen } from '../maybe-async.js';
import type { Serde, SerdeContext } from '../serde.js';
import { isStandardSchema, validate, type StandardSchema } from '../standard-schema.js';

export type { JsonOptions } from './options.js';
export { TYPE_ID_HEADER } from './type-headers.js';

type JsonTypeOutput<Type> =
  Type extends StandardSchema<infer T> ? T : Type extends AnyClass<infer T> ? T : never;

type JsonElement<Options> =
  | (Options extends { defaultType: infer Type } ? JsonTypeOutput<Type> : never)
  | (Options extends { types: infer Types } ? JsonTypeOutput<Types[keyof Types]> : never);

type JsonCollection<Options, T> = Options extends { collection: 'list' }
  ? T[]
  : Options extends { collection: 'map' }
    ? Map<string | number | bigint, T>
    : T;

/** Options with which every value that is read has one of the registered types. */
type TypedJsonOptions = JsonOptions & { defaultType: JsonType; trustedPackages?: undefined };

/**
 * JSON in UTF-8. Each value that is read is validated by the schema, and has the schema's output type. Values are not
 * validated when they are written.
 *
 * @example
 * ```ts
 * import { z } from 'zod';
 *
 * const value = serdes.json(z.object({ id: z.number(), total: z.number() }));
 *
 * const consumer = kafka.consumer({ groupId: 'billing', topics: ['orders'], value });
 * ```
 */
export function json<T>(schema: StandardSchema<T>, options?: JsonOptions): Serde<T>;
/**
 * JSON in UTF-8 with Spring's type headers. Each value that is read has the `defaultType` or one of `types`.
 *
 * @example
 * ```ts
 * const pets = serdes.json({ types: { cat: Cat, 'com.acme.Dog': Dog }, defaultType: Cat });
 * ```
 */
export function json<Options extends TypedJsonOptions>(
  options: Options,
): Serde<JsonCollection<Options, JsonElement<Options>>>;
/**
 * JSON in UTF-8, with Spring's type headers if options are given. Nothing checks that a value is a `T`.
 *
 * @example
 * ```ts
 * const producer = kafka.producer({ value: serdes.json<Order>() });
 *
 * await producer.send({ topic: 'orders', value: { id: 1, total: 25 } });
 * ```
 */
export function json<T = unknown>(options?: JsonOptions): Serde<T>;
export function json(first?: StandardSchema | JsonOptions, second?: JsonOptions): Serde<unknown> {
  if (isStandardSchema(first)) return createJsonSerde(second, first);
  if (second === undefined && (first === undefined || isObject(first))) return createJsonSerde(first);

  throw new ConfigError(
    `serdes.json() takes a Standard Schema, such as one from Zod, or options, but got ${typeOf(first)}.` +
      (typeof first === 'function' ? ' For a class, pass { defaultType: TheClass }.' : ''),
  );
}

function createJsonSerde(options: JsonOptions | undefined, schema?: StandardSchema): Serde<unknown> {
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

  // The headers are removed only after a successful read, so that a dead letter still has them.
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

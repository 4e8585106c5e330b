/** Converts between values and the `payload` of a Connect envelope, according to a schema. */
import { describeValue, isObject, typeOf } from '../../support/options.js';
import { SCALAR_CODECS } from './scalars.js';
import { logicalTypeOf, schemaMismatch, type ConnectSchema } from './schema.js';

type StructSchema = Extract<ConnectSchema, { type: 'struct' }>;
type MapSchema = Extract<ConnectSchema, { type: 'map' }>;

/**
 * Returns the current node of the JSON, with long numbers as their original text. That takes a second parse, so it is
 * done on demand: only a decimal that is written as a JSON number needs it.
 */
type ExactJson = () => unknown;

/** Converts a payload to a value, and throws if it does not match the schema. */
export function decode(
  schema: ConnectSchema,
  payload: unknown,
  exactJson: ExactJson,
  path = 'payload',
): unknown {
  if (payload === null || payload === undefined) {
    // Connect also replaces null with the default, unless replace.null.with.default is false.
    if (schema.default != null) return decode(schema, schema.default, () => schema.default, path);
    if (schema.optional) return null;
    throw schemaMismatch(path, 'is missing or null, but its schema is not optional');
  }

  const decodeChild = (child: ConnectSchema, key: string | number, childPath: string): unknown =>
    decode(child, ownProperty(payload, key), () => ownProperty(exactJson(), key), childPath);

  let value: unknown;

  if (schema.type === 'array') {
    if (Array.isArray(payload))
      value = payload.map((_item, index) => decodeChild(schema.items, index, `${path}[${index}]`));
  } else if (schema.type === 'struct') {
    const fields = schema.fields.filter(({ field }) => field !== '__proto__');
    if (isObject(payload))
      value = Object.fromEntries(
        fields.map((it) => [it.field, decodeChild(it, it.field, `${path}.${it.field}`)]),
      );
  } else if (schema.type === 'map') {
    value = decodeMap(schema, payload, exactJson, path);
  } else {
    value = SCALAR_CODECS[logicalTypeOf(schema) as keyof typeof SCALAR_CODECS].decode(
      payload,
      schema,
      exactJson,
    );
  }

  if (value === undefined)
    throw schemaMismatch(path, `is ${typeOf(payload)} that is no valid ${logicalTypeOf(schema)}`);
  return value;
}

/** Connect writes a map with string keys as an object, and any other map as an array of pairs. */
function decodeMap(
  { keys, values }: MapSchema,
  payload: unknown,
  exactJson: ExactJson,
  path: string,
): unknown {
  if (keys.type === 'string') {
    if (!isObject(payload)) return undefined;

    return Object.fromEntries(
      Object.entries(payload).map(([key, it]) => [
        key,
        decode(values, it, () => ownProperty(exactJson(), key), `${path}.${key}`),
      ]),
    );
  }

  if (!Array.isArray(payload) || !payload.every((pair) => Array.isArray(pair) && pair.length === 2))
    return undefined;

  return new Map(
    (payload as unknown[][]).map((pair, index) => {
      const decodeSide = (child: ConnectSchema, side: number): unknown =>
        decode(
          child,
          pair[side],
          () => ownProperty(ownProperty(exactJson(), index), side),
          `${path}[${index}][${side}]`,
        );

      return [decodeSide(keys, 0), decodeSide(values, 1)];
    }),
  );
}

/**
 * Converts a value to its payload. A property that is not in the schema would be lost, so it throws unless
 * `extraFields` is `'drop'`.
 */
export function encode(
  schema: ConnectSchema,
  value: unknown,
  extraFields: 'throw' | 'drop',
  path = 'payload',
): unknown {
  if (value === null || value === undefined) {
    if (schema.optional) return null;
    if (schema.default != null) return schema.default;
    throw schemaMismatch(path, 'is missing or null. Give it a value, or make its schema optional');
  }

  const throwExpected = (expected: string): never => {
    throw schemaMismatch(path, `must be ${expected}, but is ${typeOf(value)}`);
  };

  switch (schema.type) {
    case 'array':
      if (!Array.isArray(value)) return throwExpected('an array');
      return Array.from(value, (item, index) => encode(schema.items, item, extraFields, `${path}[${index}]`));

    case 'struct':
      return isStructLike(value)
        ? encodeStruct(schema, value, extraFields, path)
        : throwExpected('an object of fields');

    case 'map': {
      const hasTextKeys = schema.keys.type === 'string';
      const entries =
        value instanceof Map ? [...value] : hasTextKeys && isStructLike(value) && Object.entries(value);
      if (!entries) return throwExpected(hasTextKeys ? 'an object or a Map' : 'a Map');

      const pairs = entries.map(([key, it], index) => [
        encode(schema.keys, key, extraFields, `${path}[${index}][0]`),
        encode(schema.values, it, extraFields, `${path}[${index}][1]`),
      ]);
      return hasTextKeys ? Object.fromEntries(pairs) : pairs;
    }

    default: {
      const scalar = SCALAR_CODECS[logicalTypeOf(schema) as keyof typeof SCALAR_CODECS];
      return scalar.encode(value, schema) ?? throwExpected(scalar.expected);
    }
  }
}

function encodeStruct(
  { fields }: StructSchema,
  value: Record<string, unknown>,
  extraFields: 'throw' | 'drop',
  path: string,
): unknown {
  const payload = Object.fromEntries(
    fields.map((it) => {
      // An inherited property counts, because a class may have a getter for it. Members of Object.prototype do not.
      const given = it.field in Object.prototype ? ownProperty(value, it.field) : value[it.field];
      return [it.field, encode(it, given, extraFields, `${path}.${it.field}`)];
    }),
  );

  if (extraFields === 'drop') return payload;

  const extra = Object.keys(value).find((name) => value[name] !== undefined && !Object.hasOwn(payload, name));
  if (extra === undefined) return payload;

  throw schemaMismatch(
    path,
    `has the field ${describeValue(extra)}, which the schema lacks. Add it there, or leave it out`,
  );
}

/** Whether the value is an object whose data is in its properties, unlike a Map, a Date or a Buffer. */
export function isStructLike(value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === '[object Object]';
}

export function ownProperty(container: unknown, key: string | number): unknown {
  return typeof container === 'object' && container !== null && Object.hasOwn(container, key)
    ? Reflect.get(container, key)
    : undefined;
}

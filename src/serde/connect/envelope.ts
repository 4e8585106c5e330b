import { ConfigError, KafkaError } from '../../support/errors.js';
import { isObject } from '../../support/options.js';
import { stringifyJson } from '../json/stringify.js';
import { parseJson, parseJsonKeepingDigits } from '../json/parse.js';
import type { Serde } from '../serde.js';
import { isStandardSchema } from '../standard-schema.js';
import { inferSchema } from './infer.js';
import { decode, encode, ownProperty } from './payload.js';
import { findSchemaProblem, type ConnectSchema, type ConnectValue } from './schema.js';

/**
 * Kafka Connect's JSON envelope (`schema` and `payload`). Values are written with the given schema. A record is read
 * with the schema in its envelope, and then converted to the given one.
 */
export function connect<const Schema extends ConnectSchema>(schema: Schema): Serde<ConnectValue<Schema>>;
/**
 * Kafka Connect's JSON envelope (`schema` and `payload`). A record is read with the schema in its envelope. For
 * writing, a schema is inferred from each value.
 */
export function connect<T = unknown>(): Serde<T>;
export function connect(schema?: ConnectSchema): Serde<unknown> {
  if (schema === undefined) return { serialize: writeInferred, deserialize: readEnvelope };

  const problem = isStandardSchema(schema)
    ? 'a Standard Schema goes in serdes.validated(serdes.connect(), schema)'
    : findSchemaProblem(schema);
  if (problem) throw new ConfigError(`serdes.connect() takes a Connect schema, but ${problem}.`);

  const schemaText = stringifyJson(schema);

  return {
    serialize: (value) => formatEnvelope(schemaText, encode(schema, value, 'throw')),

    deserialize(bytes) {
      const value = readEnvelope(bytes);
      if (value === null) return null;

      // The record's schema may be older or newer than the given one. Encoding and decoding with the given schema drops
      // extra fields and fills in defaults, so that the value has the declared type.
      const payload = encode(schema, value, 'drop');
      return decode(schema, payload, () => payload);
    },
  };
}

function formatEnvelope(schemaText: string, payload: unknown): string {
  return `{"schema":${schemaText},"payload":${stringifyJson(payload)}}`;
}

function writeInferred(value: unknown): string {
  const schema = { ...inferSchema([value]), optional: false };
  return formatEnvelope(JSON.stringify(schema), encode(schema, value, 'throw'));
}

function readEnvelope(bytes: Buffer): unknown {
  const parsed = parseJson(bytes);

  if (!isObject(parsed) || !('schema' in parsed && 'payload' in parsed)) {
    throw new KafkaError(
      'INVALID_VALUE',
      'The JSON is not a Connect envelope of "schema" and "payload". If it was written with schemas.enable=false, ' +
        'read it with serdes.json().',
    );
  }

  if (parsed.schema === null) return parsed.payload;

  const problem = findSchemaProblem(parsed.schema);
  if (problem) throw new KafkaError('INVALID_VALUE', `The Connect envelope has a bad schema: ${problem}.`);

  let exact: unknown;
  const exactJson = (): unknown => ownProperty((exact ??= parseJsonKeepingDigits(bytes)), 'payload');

  return decode(parsed.schema as ConnectSchema, parsed.payload, exactJson);
}

import { ConfigError, KafkaError } from '../../support/errors.js';
import { isObject } from '../../support/options.js';
import { stringifyJson } from '../json/stringify.js';
import { parseJson, parseJsonKeepingDigits } from '../json/text.js';
import type { Serde } from '../serde.js';
import { isStandardSchema } from '../standard-schema.js';
import { inferSchema } from './infer.js';
import { decode, encode, own } from './payload.js';
import { faultOf, type ConnectSchema, type ConnectValue } from './schema.js';

/** Kafka Connect's JSON envelope. Values are written with this schema, and what is read is made to fit it. */
export function connect<const Schema extends ConnectSchema>(schema: Schema): Serde<ConnectValue<Schema>>;
/** Kafka Connect's JSON envelope. A record is read by its own schema, and written with one inferred from the value. */
export function connect<T = unknown>(): Serde<T>;
export function connect(schema?: ConnectSchema): Serde<unknown> {
  if (schema === undefined) return { serialize: writeInferred, deserialize: read };

  const fault = isStandardSchema(schema)
    ? 'a Standard Schema goes in serdes.validated(serdes.connect(), schema)'
    : faultOf(schema);
  if (fault) throw new ConfigError(`serdes.connect() takes a Connect schema, but ${fault}.`);

  const schemaText = stringifyJson(schema);

  return {
    serialize: (value) => envelope(schemaText, encode(schema, value, 'refuse')),

    deserialize(bytes) {
      const value = read(bytes);
      if (value === null) return null;

      // The writer's schema may be an older or newer one. A trip through ours gives the promised type.
      const payload = encode(schema, value, 'drop');
      return decode(schema, payload, () => payload);
    },
  };
}

function envelope(schemaText: string, payload: unknown): string {
  return `{"schema":${schemaText},"payload":${stringifyJson(payload)}}`;
}

function writeInferred(value: unknown): string {
  const schema = { ...inferSchema([value]), optional: false };
  return envelope(JSON.stringify(schema), encode(schema, value, 'refuse'));
}

function read(bytes: Buffer): unknown {
  const parsed = parseJson(bytes);

  if (!isObject(parsed) || !('schema' in parsed && 'payload' in parsed)) {
    throw new KafkaError(
      'INVALID_VALUE',
      'The JSON is not a Connect envelope of "schema" and "payload". If it was written with schemas.enable=false, ' +
        'read it with serdes.json().',
    );
  }

  if (parsed.schema === null) return parsed.payload;

  const fault = faultOf(parsed.schema);
  if (fault) throw new KafkaError('INVALID_VALUE', `The Connect envelope has a bad schema: ${fault}.`);

  let exact: unknown;
  const source = (): unknown => own((exact ??= parseJsonKeepingDigits(bytes)), 'payload');

  return decode(parsed.schema as ConnectSchema, parsed.payload, source);
}

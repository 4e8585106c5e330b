/** The adapter to `@confluentinc/schemaregistry`. The user brings its objects, so klamm never loads it. */
import { ConfigError } from '../support/errors.js';
import { checkOptions, isObject, rule } from '../support/options.js';
import { toRegistryError } from './registry-outage.js';
import type { Deserializer, Serde, SerdeContext, Serializer } from './serde.js';

type RegistryHeaders = Record<string, Buffer | string | (Buffer | string)[] | undefined>;

/** The options of `serdes.schemaRegistry()`. One of the two is enough. */
export interface SchemaRegistrySerdeOptions {
  /** An `AvroSerializer`, `ProtobufSerializer` or `JsonSerializer`. */
  serializer?: {
    readonly serdeType?: string;
    serialize(topic: string, value: unknown, headers?: RegistryHeaders): Promise<Buffer>;
  };

  /** An `AvroDeserializer`, `ProtobufDeserializer` or `JsonDeserializer`. */
  deserializer?: {
    readonly serdeType?: string;
    deserialize(topic: string, bytes: Buffer, headers?: RegistryHeaders): Promise<unknown>;
  };
}

type Having<Half extends keyof SchemaRegistrySerdeOptions> = Required<Pick<SchemaRegistrySerdeOptions, Half>>;

const OWNER = 'serdes.schemaRegistry()';

const RULES = {
  serializer: rule('such as an AvroSerializer', (it) => isObject(it) && typeof it.serialize === 'function'),
  deserializer: rule(
    'such as an AvroDeserializer',
    (it) => isObject(it) && typeof it.deserialize === 'function',
  ),
};

/** Writes and reads Avro, Protobuf or JSON Schema through `@confluentinc/schemaregistry`. */
export function schemaRegistry<T = unknown>(options: Having<'serializer' | 'deserializer'>): Serde<T>;
/** Writes Avro, Protobuf or JSON Schema through `@confluentinc/schemaregistry`. */
export function schemaRegistry<T = unknown>(options: Having<'serializer'>): Serializer<T>;
/** Reads Avro, Protobuf or JSON Schema through `@confluentinc/schemaregistry`. */
export function schemaRegistry<T = unknown>(options: Having<'deserializer'>): Deserializer<T>;
export function schemaRegistry(options: SchemaRegistrySerdeOptions): Partial<Serde<unknown>> {
  checkOptions(OWNER, options, RULES);

  const { serializer, deserializer } = options;
  if (!serializer && !deserializer)
    throw new ConfigError(
      `${OWNER} needs a serializer, a deserializer or both, from @confluentinc/schemaregistry.`,
    );

  return { ...(serializer && writerOf(serializer)), ...(deserializer && readerOf(deserializer)) };
}

function writerOf(serializer: Having<'serializer'>['serializer']): Serializer<unknown> {
  return {
    async serialize(value, context) {
      checkSide(serializer.serdeType, context);

      // The library may put the schema's id in a header, in place of a prefix.
      const added: RegistryHeaders = {};
      const bytes = await askRegistry(() => serializer.serialize(context.topic, value, added));

      // Readers prefer the header, so one copied from another record would name the wrong schema.
      context.headers.delete(idHeaderOf(context));

      for (const [name, values = []] of Object.entries(added)) {
        context.headers.delete(name);
        for (const header of [values].flat()) context.headers.append(name, header);
      }

      return bytes;
    },
  };
}

function readerOf(deserializer: Having<'deserializer'>['deserializer']): Deserializer<unknown> {
  return {
    async deserialize(bytes, context) {
      checkSide(deserializer.serdeType, context);

      const headers = [...context.headers].map(([name, value]) => [name, value ?? undefined] as const);
      return askRegistry(() => deserializer.deserialize(context.topic, bytes, Object.fromEntries(headers)));
    },
  };
}

async function askRegistry<T>(call: () => Promise<T>): Promise<T> {
  try {
    return await call();
  } catch (error) {
    throw toRegistryError(error);
  }
}

function idHeaderOf({ isKey }: SerdeContext): string {
  return isKey ? '__key_schema_id' : '__value_schema_id';
}

/** The wrong side would quietly register the schema under the other subject. */
function checkSide(serdeType: string | undefined, { isKey }: SerdeContext): void {
  const side = isKey ? 'KEY' : 'VALUE';
  if (serdeType === undefined || serdeType === side) return;

  throw new ConfigError(
    `${OWNER} is used for a ${side.toLowerCase()}, but was made with SerdeType.${serdeType}. Use SerdeType.${side}.`,
  );
}

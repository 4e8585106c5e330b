/**
 * Adapts the serializers and deserializers of `@confluentinc/schemaregistry` to serdes. The application creates them,
 * so klamm never imports that package.
 */
import { ConfigError } from '../../support/errors.js';
import { checkOptions, isObject, rule } from '../../support/options.js';
import { toRegistryError } from './outage.js';
import type { Deserializer, Serde, SerdeContext, Serializer } from '../serde.js';

type RegistryHeaders = Record<string, Buffer | string | (Buffer | string)[] | undefined>;

/** The options of `serdes.schemaRegistry()`. At least one of the two is required. */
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

type RegistryOptionsWith<Half extends keyof SchemaRegistrySerdeOptions> = Required<
  Pick<SchemaRegistrySerdeOptions, Half>
>;

const OWNER = 'serdes.schemaRegistry()';

const RULES = {
  serializer: rule('such as an AvroSerializer', (it) => isObject(it) && typeof it.serialize === 'function'),
  deserializer: rule(
    'such as an AvroDeserializer',
    (it) => isObject(it) && typeof it.deserialize === 'function',
  ),
};

/**
 * Writes and reads Avro, Protobuf or JSON Schema through `@confluentinc/schemaregistry`.
 *
 * @example
 * ```ts
 * import { AvroDeserializer, AvroSerializer, SchemaRegistryClient, SerdeType } from '@confluentinc/schemaregistry';
 *
 * const registry = new SchemaRegistryClient({ baseURLs: ['http://localhost:8081'] });
 *
 * const value = serdes.schemaRegistry<Order>({
 *   serializer: new AvroSerializer(registry, SerdeType.VALUE, { useLatestVersion: true }),
 *   deserializer: new AvroDeserializer(registry, SerdeType.VALUE, {}),
 * });
 * ```
 */
export function schemaRegistry<T = unknown>(
  options: RegistryOptionsWith<'serializer' | 'deserializer'>,
): Serde<T>;
/**
 * Writes Avro, Protobuf or JSON Schema through `@confluentinc/schemaregistry`.
 *
 * @example
 * ```ts
 * import { AvroSerializer, SchemaRegistryClient, SerdeType } from '@confluentinc/schemaregistry';
 *
 * const registry = new SchemaRegistryClient({ baseURLs: ['http://localhost:8081'] });
 *
 * const value = serdes.schemaRegistry<Order>({
 *   serializer: new AvroSerializer(registry, SerdeType.VALUE, { useLatestVersion: true }),
 * });
 * ```
 */
export function schemaRegistry<T = unknown>(options: RegistryOptionsWith<'serializer'>): Serializer<T>;
/**
 * Reads Avro, Protobuf or JSON Schema through `@confluentinc/schemaregistry`.
 *
 * @example
 * ```ts
 * import { AvroDeserializer, SchemaRegistryClient, SerdeType } from '@confluentinc/schemaregistry';
 *
 * const registry = new SchemaRegistryClient({ baseURLs: ['http://localhost:8081'] });
 *
 * const value = serdes.schemaRegistry<Order>({
 *   deserializer: new AvroDeserializer(registry, SerdeType.VALUE, {}),
 * });
 * ```
 */
export function schemaRegistry<T = unknown>(options: RegistryOptionsWith<'deserializer'>): Deserializer<T>;
export function schemaRegistry(options: SchemaRegistrySerdeOptions): Partial<Serde<unknown>> {
  checkOptions(OWNER, options, RULES);

  const { serializer, deserializer } = options;
  if (!serializer && !deserializer)
    throw new ConfigError(
      `${OWNER} needs a serializer, a deserializer or both, from @confluentinc/schemaregistry.`,
    );

  return {
    ...(serializer && adaptSerializer(serializer)),
    ...(deserializer && adaptDeserializer(deserializer)),
  };
}

function adaptSerializer(serializer: RegistryOptionsWith<'serializer'>['serializer']): Serializer<unknown> {
  return {
    async serialize(value, context) {
      checkSerdeType(serializer.serdeType, context);

      // The library may put the schema id in a header instead of the payload's prefix.
      const added: RegistryHeaders = {};
      const bytes = await callRegistry(() => serializer.serialize(context.topic, value, added));

      // Deserializers prefer the header to the prefix, so one copied from another record would name the wrong schema.
      context.headers.delete(idHeaderOf(context));

      for (const [name, values = []] of Object.entries(added)) {
        context.headers.delete(name);
        for (const header of [values].flat()) context.headers.append(name, header);
      }

      return bytes;
    },
  };
}

function adaptDeserializer(
  deserializer: RegistryOptionsWith<'deserializer'>['deserializer'],
): Deserializer<unknown> {
  return {
    async deserialize(bytes, context) {
      checkSerdeType(deserializer.serdeType, context);

      const headers = [...context.headers].map(([name, value]) => [name, value ?? undefined] as const);
      return callRegistry(() => deserializer.deserialize(context.topic, bytes, Object.fromEntries(headers)));
    },
  };
}

async function callRegistry<T>(call: () => Promise<T>): Promise<T> {
  try {
    return await call();
  } catch (error) {
    throw toRegistryError(error);
  }
}

function idHeaderOf({ isKey }: SerdeContext): string {
  return isKey ? '__key_schema_id' : '__value_schema_id';
}

/** Throws if a key serde is used for a value or vice versa, which would silently use the wrong subject. */
function checkSerdeType(serdeType: string | undefined, { isKey }: SerdeContext): void {
  const side = isKey ? 'KEY' : 'VALUE';
  if (serdeType === undefined || serdeType === side) return;

  throw new ConfigError(
    `${OWNER} is used for a ${side.toLowerCase()}, but was made with SerdeType.${serdeType}. Use SerdeType.${side}.`,
  );
}

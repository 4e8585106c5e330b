/** Maps the names of Java's serializer and deserializer classes, and the `spring.json.*` keys, to serdes. */
import { ConfigError } from '../../support/errors.js';
import { json } from '../../serde/json/json.js';
import type { JsonOptions, JsonType } from '../../serde/json/options.js';
import { boolean as booleanSerde, bytes, double, float, integer, long } from '../../serde/primitives.js';
import { short, string, uuid } from '../../serde/primitives.js';
import type { Serde } from '../../serde/serde.js';
import type { StandardSchema } from '../../serde/standard-schema.js';
import type { Setting } from '../settings/keys.js';
import { invalidValue, type SettingLookup, type UnsupportedKeyReport } from '../settings/settings.js';
import { splitList } from '../sources/property.js';
import { boolean, readOptions } from './value-parsers.js';

type KeyOrValue = 'key' | 'value';
type SerdeDirection = 'serializer' | 'deserializer';

export interface SerdeSettings {
  readonly lookup: SettingLookup;
  readonly report: UnsupportedKeyReport;
  /** The `types` option of `loadConfig()`: classes or schemas by the name of their Java class. */
  readonly types: Readonly<Record<string, JsonType>>;
}

const KAFKA_SERDES = new Map<string, Serde<unknown>>(
  Object.entries({
    String: string,
    ByteArray: bytes,
    ByteBuffer: bytes,
    Bytes: bytes,
    Short: short,
    Integer: integer,
    Long: long,
    Float: float,
    Double: double,
    Boolean: booleanSerde,
    UUID: uuid,
  }),
);

/** Used for a Java class that is not in `types`. It accepts any JSON, so the value is read as a plain object. */
const plainObject: StandardSchema = {
  '~standard': { validate: (value) => ({ value }) },
};

export function readSerdes(
  source: SerdeSettings,
  direction: SerdeDirection,
): Partial<Record<KeyOrValue, Serde<unknown>>> {
  const serdes: Partial<Record<KeyOrValue, Serde<unknown>>> = {};

  for (const part of ['key', 'value'] as const) {
    const setting = findClassSetting(source.lookup, part, direction);
    if (setting) serdes[part] = toSerde(source, setting, part, direction);
  }

  return serdes;
}

/**
 * Returns the setting that names the serde's class. For Spring's ErrorHandlingDeserializer that is its delegate,
 * because klamm always handles deserialization errors in the way that the wrapper does.
 */
function findClassSetting(
  lookup: SettingLookup,
  part: KeyOrValue,
  direction: SerdeDirection,
): Setting | undefined {
  const setting = lookup(`${part}.${direction}`);
  if (!setting || !/\bErrorHandlingDeserializer2?$/.test(setting.value)) return setting;

  const key = `spring.deserializer.${part}.delegate.class`;
  const delegate = lookup(key);
  if (delegate) return delegate;

  throw invalidValue(setting, `the class that reads the bytes, unless ${key} names that`);
}

function toSerde(
  source: SerdeSettings,
  setting: Setting,
  part: KeyOrValue,
  direction: SerdeDirection,
): Serde<unknown> {
  const [, javaPackage, prefix = ''] = /^(?:(.*)\.)?(\w+?)(?:Des|S)erializer$/.exec(setting.value) ?? [];
  const isFrom = (expected: string): boolean => javaPackage === undefined || javaPackage === expected;

  const primitive = KAFKA_SERDES.get(prefix);
  if (primitive && isFrom('org.apache.kafka.common.serialization')) return primitive;

  if (/^(Jackson)?Json$/.test(prefix) && isFrom('org.springframework.kafka.support.serializer')) {
    return json(
      direction === 'serializer' ? jsonSerializerOptions(source) : jsonDeserializerOptions(source, part),
    );
  }

  if (prefix === 'KafkaJson' && isFrom('io.confluent.kafka.serializers')) return json();
  if (!/^[\w.$]+$/.test(setting.value)) throw invalidValue(setting, "a Java class's name");

  const example = javaPackage?.startsWith('io.confluent.') ? 'serdes.schemaRegistry()' : 'serdes.json()';
  const message = source.report.add(
    setting,
    `There is no equal of ${setting.value}. Give a serde, such as ${example}, as the ${part} option.`,
  );

  // Return a serde that throws. Falling back to the default serde would silently write or read the wrong bytes.
  const fail = (): never => {
    throw new ConfigError(message);
  };

  return { serialize: fail, deserialize: fail };
}

function jsonSerializerOptions(source: SerdeSettings): JsonOptions {
  const options = readOptions<JsonOptions>(source.lookup, {
    addTypeHeaders: ['spring.json.add.type.headers', boolean],
  });
  const types = typesById(source);
  const mapping = source.lookup('spring.json.type.mapping');
  const unknown = [...types].filter(([, type]) => type === plainObject).map(([id]) => id);

  if (mapping && unknown.length > 0 && options.addTypeHeaders !== false) {
    source.report.add(
      mapping,
      `To write the ids ${unknown.join(', ')}, give loadConfig their classes as types.`,
    );
  }

  const known = [...types].filter(([, type]) => type !== plainObject);
  return known.length > 0 ? { ...options, types: Object.fromEntries(known) } : options;
}

function jsonDeserializerOptions(source: SerdeSettings, part: KeyOrValue): JsonOptions {
  const options = readOptions<JsonOptions>(source.lookup, {
    useTypeHeaders: ['spring.json.use.type.headers', boolean],
    removeTypeHeaders: ['spring.json.remove.type.headers', boolean],
    trustedPackages: ['spring.json.trusted.packages', ({ value }) => splitList(value)],
    defaultType: [`spring.json.${part}.default.type`, ({ value }) => typeForClass(source, value)],
  });
  const types = typesById(source);

  // Spring also accepts a type header that names the default type.
  const defaultClass = source.lookup(`spring.json.${part}.default.type`)?.value;
  if (defaultClass) types.set(defaultClass, typeForClass(source, defaultClass));

  return { ...options, types: Object.fromEntries(types) };
}

/** Maps type ids to types. A class's id is its token in `spring.json.type.mapping`, and otherwise its full name. */
function typesById(source: SerdeSettings): Map<string, JsonType> {
  const setting = source.lookup('spring.json.type.mapping');
  const types = new Map<string, JsonType>();

  for (const pair of splitList(setting?.value ?? '')) {
    const [, id, className] = /^([\w.$-]+)\s*:\s*([\w.$]+)$/.exec(pair) ?? [];
    if (!id || !className) throw invalidValue(setting!, 'pairs such as cat:com.acme.Cat,dog:com.acme.Dog');

    types.set(id, typeForClass(source, className));
  }

  const mapped = new Set(types.values());
  for (const [name, type] of Object.entries(source.types)) if (!mapped.has(type)) types.set(name, type);

  return types;
}

function typeForClass({ types }: SerdeSettings, className: string): JsonType {
  return Object.hasOwn(types, className) ? types[className]! : plainObject;
}

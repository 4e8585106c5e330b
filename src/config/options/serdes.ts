/** Java's serializer classes, and the `spring.json.*` keys. */
import { ConfigError } from '../../support/errors.js';
import { json } from '../../serde/json.js';
import type { JsonOptions, JsonType } from '../../serde/json/options.js';
import { boolean as aBoolean, bytes, double, float, integer, long } from '../../serde/primitives.js';
import { short, string, uuid } from '../../serde/primitives.js';
import type { Serde } from '../../serde/serde.js';
import type { StandardSchema } from '../../serde/standard-schema.js';
import type { Setting } from '../keys.js';
import { badValue, type Lookup, type Report } from '../settings.js';
import { splitList } from '../sources/entry.js';
import { boolean, readOptions } from './values.js';

type Part = 'key' | 'value';
type Direction = 'serializer' | 'deserializer';

export interface SerdeSource {
  readonly lookup: Lookup;
  readonly report: Report;
  /** The user's types, by the names of their Java classes. */
  readonly types: Readonly<Record<string, JsonType>>;
}

const KAFKAS_OWN = new Map<string, Serde<unknown>>(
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
    Boolean: aBoolean,
    UUID: uuid,
  }),
);

/** Stands for a Java class that has no type here. */
const plainObject: StandardSchema = {
  '~standard': { validate: (value) => ({ value }) },
};

export function readSerdes(source: SerdeSource, direction: Direction): Partial<Record<Part, Serde<unknown>>> {
  const serdes: Partial<Record<Part, Serde<unknown>>> = {};

  for (const part of ['key', 'value'] as const) {
    const setting = classOf(source.lookup, part, direction);
    if (setting) serdes[part] = toSerde(source, setting, part, direction);
  }

  return serdes;
}

/** klamm always handles errors as Spring's wrapper does, so only its delegate matters. */
function classOf(lookup: Lookup, part: Part, direction: Direction): Setting | undefined {
  const setting = lookup(`${part}.${direction}`);
  if (!setting || !/\bErrorHandlingDeserializer2?$/.test(setting.value)) return setting;

  const key = `spring.deserializer.${part}.delegate.class`;
  const delegate = lookup(key);
  if (delegate) return delegate;

  throw badValue(setting, `the class that reads the bytes, unless ${key} names that`);
}

function toSerde(source: SerdeSource, setting: Setting, part: Part, direction: Direction): Serde<unknown> {
  const [, home, kind = ''] = /^(?:(.*)\.)?(\w+?)(?:Des|S)erializer$/.exec(setting.value) ?? [];
  const isFrom = (expected: string): boolean => home === undefined || home === expected;

  const primitive = KAFKAS_OWN.get(kind);
  if (primitive && isFrom('org.apache.kafka.common.serialization')) return primitive;

  if (/^(Jackson)?Json$/.test(kind) && isFrom('org.springframework.kafka.support.serializer')) {
    return json(direction === 'serializer' ? jsonWriting(source) : jsonReading(source, part));
  }

  if (kind === 'KafkaJson' && isFrom('io.confluent.kafka.serializers')) return json();
  if (!/^[\w.$]+$/.test(setting.value)) throw badValue(setting, "a Java class's name");

  const example = home?.startsWith('io.confluent.') ? 'serdes.schemaRegistry()' : 'serdes.json()';
  const message = source.report.add(
    setting,
    `There is no equal of ${setting.value}. Give a serde, such as ${example}, as the ${part} option.`,
  );

  // The default serde would write or read the wrong bytes without a word.
  const refuse = (): never => {
    throw new ConfigError(message);
  };

  return { serialize: refuse, deserialize: refuse };
}

function jsonWriting(source: SerdeSource): JsonOptions {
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

function jsonReading(source: SerdeSource, part: Part): JsonOptions {
  const options = readOptions<JsonOptions>(source.lookup, {
    useTypeHeaders: ['spring.json.use.type.headers', boolean],
    removeTypeHeaders: ['spring.json.remove.type.headers', boolean],
    trustedPackages: ['spring.json.trusted.packages', ({ value }) => splitList(value)],
    defaultType: [`spring.json.${part}.default.type`, ({ value }) => typeOf(source, value)],
  });
  const types = typesById(source);

  // Spring trusts the default type, too.
  const defaultClass = source.lookup(`spring.json.${part}.default.type`)?.value;
  if (defaultClass) types.set(defaultClass, typeOf(source, defaultClass));

  return { ...options, types: Object.fromEntries(types) };
}

/** A class goes by its token where it has one, and by its name otherwise. */
function typesById(source: SerdeSource): Map<string, JsonType> {
  const setting = source.lookup('spring.json.type.mapping');
  const types = new Map<string, JsonType>();

  for (const pair of splitList(setting?.value ?? '')) {
    const [, id, className] = /^([\w.$-]+)\s*:\s*([\w.$]+)$/.exec(pair) ?? [];
    if (!id || !className) throw badValue(setting!, 'pairs such as cat:com.acme.Cat,dog:com.acme.Dog');

    types.set(id, typeOf(source, className));
  }

  const mapped = new Set(types.values());
  for (const [name, type] of Object.entries(source.types)) if (!mapped.has(type)) types.set(name, type);

  return types;
}

function typeOf({ types }: SerdeSource, className: string): JsonType {
  return Object.hasOwn(types, className) ? types[className]! : plainObject;
}

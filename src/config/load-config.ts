import { fileURLToPath } from 'node:url';
import { CLIENT_RULES, KAFKA_RULES } from '../client/common/options.js';
import { ConfigError } from '../support/errors.js';
import { JSON_RULES } from '../serde/json/options.js';
import { Log } from '../support/log.js';
import { aFunction, anArray, anInteger, anObject, aString, checkOptions } from '../support/options.js';
import { either, oneOf, rule, secret, typeOf, type Rules } from '../support/options.js';
import { toSettings } from './settings/keys.js';
import { readClients } from './options/clients.js';
import { CLIENT_PARSERS, CONNECTION_PARSERS } from './options/option-parsers.js';
import { readOptions } from './options/value-parsers.js';
import { readSecurity } from './security/security.js';
import { UnsupportedKeyReport, ConfigSettings } from './settings/settings.js';
import { ConfigFiles } from './sources/config-files.js';
import { splitList } from './sources/property.js';
import { readEnvironment, readOverrides } from './sources/environment.js';
import { Placeholders } from './sources/placeholders.js';
import type { LoadConfigOptions, LoadedConfig } from './types.js';
import { reportUnused } from './settings/unused.js';

export const DEFAULT_MAX_FILE_BYTES = 1024 * 1024;

const SPRING_DEFAULT_SERVERS = 'localhost:9092';

export const LOAD_RULES: Rules<LoadConfigOptions> = {
  env: secret(anObject),
  profiles: rule('a string, or an array of them', (value) =>
    [value].flat().every((it) => typeof it === 'string'),
  ),
  overrides: secret(either(anObject, anArray)),
  connectAs: oneOf('producer', 'consumer', 'admin'),
  sasl: KAFKA_RULES.sasl,
  types: JSON_RULES.types,
  onUnsupported: aFunction,
  maxFileBytes: anInteger(1),
};

/**
 * Reads a Java `client.properties`, or Spring Boot's `application.properties` or `application.yml`, and returns klamm's
 * options. `KAFKA_*` and `SPRING_KAFKA_*` environment variables override the file. Without a `path`, no file is read.
 *
 * @example
 * ```ts
 * const config = await loadConfig('application.yml', { profiles: 'prod' });
 *
 * const kafka = new Kafka(config.kafka);
 * const producer = kafka.producer({ ...config.producer, value: serdes.json<Order>() });
 * ```
 */
export async function loadConfig(
  path?: string | URL,
  options: LoadConfigOptions = {},
): Promise<LoadedConfig> {
  checkOptions('loadConfig()', options, LOAD_RULES);

  const { env = process.env, overrides = {}, types = {}, connectAs } = options;
  const { maxFileBytes = DEFAULT_MAX_FILE_BYTES } = options;
  const profiles = options.profiles === undefined ? undefined : [options.profiles].flat().flatMap(splitList);

  const report = new UnsupportedKeyReport();
  const external = [...readEnvironment(env), ...readOverrides(overrides)];
  const files = new ConfigFiles({ external, maxFileBytes, report: report.add });
  const properties = [...(path === undefined ? [] : await files.read(toPath(path), profiles)), ...external];

  const all = toSettings(properties);
  const settings = new ConfigSettings(all, new Placeholders(properties, maxFileBytes));

  const kafka = {
    bootstrapServers: all.some(({ specificity }) => specificity !== undefined) ? SPRING_DEFAULT_SERVERS : '',
    ...readOptions((key) => settings.get(connectAs ?? 'common', key), CLIENT_PARSERS, CLIENT_RULES),
    ...readOptions((key) => settings.getShared(key, connectAs), CONNECTION_PARSERS, KAFKA_RULES),
    ...(await readSecurity(settings, { ...options, maxFileBytes })),
  };
  const clients = readClients(settings, { report, types });

  reportUnused(settings.unused(), report);

  const log = new Log();
  const { onUnsupported = ({ message }) => log.warn(message) } = options;
  const unsupported = report.list();

  for (const key of unsupported) await onUnsupported(key);
  return { kafka, ...clients, unsupported };
}

function toPath(path: unknown): string {
  if (path instanceof URL ? path.protocol === 'file:' : String(path).startsWith('file://')) {
    return fileURLToPath(path as string | URL);
  }

  if (aString.accepts(path)) return path as string;

  throw new ConfigError(
    `loadConfig() takes a path or a file URL first, but got ${path === '' ? 'an empty one' : typeOf(path)}. ` +
      'For the environment alone, give undefined.',
  );
}

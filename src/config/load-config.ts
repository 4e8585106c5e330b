import { fileURLToPath } from 'node:url';
import { CLIENT_RULES, KAFKA_RULES } from '../client/common/options.js';
import { ConfigError } from '../support/errors.js';
import { JSON_RULES } from '../serde/json/options.js';
import { Log } from '../support/log.js';
import { aFunction, anArray, anInteger, anObject, aString, checkOptions } from '../support/options.js';
import { either, oneOf, rule, secret, typeOf, type Rules } from '../support/options.js';
import { toSettings } from './keys.js';
import { readClients } from './options/clients.js';
import { CLIENT, CONNECTION } from './options/tables.js';
import { readOptions } from './options/values.js';
import { readSecurity } from './security/security.js';
import { Report, Settings } from './settings.js';
import { ConfigFiles } from './sources/config-files.js';
import { splitList } from './sources/entry.js';
import { readEnvironment, readOverrides } from './sources/outside.js';
import { Placeholders } from './sources/placeholders.js';
import type { LoadConfigOptions, LoadedConfig } from './types.js';
import { reportUnused } from './unused.js';

export const DEFAULT_MAX_FILE_BYTES = 1024 * 1024;

const SPRINGS_DEFAULT_SERVERS = 'localhost:9092';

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
 * Turns a Java `client.properties`, or Spring Boot's `application.properties` or `application.yml`, into klamm's
 * options. `KAFKA_*` and `SPRING_KAFKA_*` variables win over the file, and are all there is without a `path`.
 */
export async function loadConfig(
  path?: string | URL,
  options: LoadConfigOptions = {},
): Promise<LoadedConfig> {
  checkOptions('loadConfig()', options, LOAD_RULES);

  const { env = process.env, overrides = {}, types = {}, connectAs } = options;
  const { maxFileBytes = DEFAULT_MAX_FILE_BYTES } = options;
  const profiles = options.profiles === undefined ? undefined : [options.profiles].flat().flatMap(splitList);

  const report = new Report();
  const outside = [...readEnvironment(env), ...readOverrides(overrides)];
  const files = new ConfigFiles({ outside, maxFileBytes, report: report.add });
  const entries = [...(path === undefined ? [] : await files.read(toPath(path), profiles)), ...outside];

  const all = toSettings(entries);
  const settings = new Settings(all, new Placeholders(entries, maxFileBytes));

  const kafka = {
    bootstrapServers: all.some(({ specificity }) => specificity !== undefined) ? SPRINGS_DEFAULT_SERVERS : '',
    ...readOptions((key) => settings.get(connectAs ?? 'common', key), CLIENT, CLIENT_RULES),
    ...readOptions((key) => settings.shared(key, connectAs), CONNECTION, KAFKA_RULES),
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

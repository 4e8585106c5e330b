/** Reads the properties that do not come from a file: environment variables and the `overrides` option. */
import { ConfigError } from '../../support/errors.js';
import { describeValue } from '../../support/options.js';
import type { LoadConfigOptions } from '../types.js';
import { ENVIRONMENT, OVERRIDES, toProperties, type ConfigProperty, type KeyValuePair } from './property.js';
import { javaKeyOf } from './variable-aliases.js';

/**
 * Returns every variable, because a placeholder may refer to any of them. They are sorted by precedence, lowest first:
 * aliases such as `KAFKA_BROKERS`, then the others, then `SPRING_*`.
 */
export function readEnvironment(env: NonNullable<LoadConfigOptions['env']>): ConfigProperty[] {
  const properties = toProperties(ENVIRONMENT, toPairs(env));
  const rankOf = (property: ConfigProperty): number =>
    javaKeyOf(property) ? -1 : Number(property.key.startsWith('SPRING_'));

  return properties.sort((a, b) => rankOf(a) - rankOf(b));
}

export function readOverrides(overrides: NonNullable<LoadConfigOptions['overrides']>): ConfigProperty[] {
  return toProperties(OVERRIDES, Array.isArray(overrides) ? overrides.map(splitPair) : toPairs(overrides));
}

function toPairs(values: object): KeyValuePair[] {
  return Object.entries(values).flatMap(([key, value]: [string, unknown]): KeyValuePair[] => {
    if (value === undefined) return [];
    if (typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean')
      return [[key, String(value)]];

    throw new ConfigError(`${describeValue(key)} must be a string, a number or a boolean for loadConfig().`);
  });
}

function splitPair(text: unknown, index: number): KeyValuePair {
  const [, key, value] = (typeof text === 'string' && /^([^=]+)=(.*)$/s.exec(text.trim())) || [];
  if (key !== undefined && value !== undefined) return [key.trim(), value];

  // The message does not quote the text, because it may be part of a password.
  throw new ConfigError(`Override number ${index + 1} must be written as key=value.`);
}

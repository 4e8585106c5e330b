/** The entries that come from no file. */
import { ConfigError } from '../../support/errors.js';
import { describeValue } from '../../support/options.js';
import type { LoadConfigOptions } from '../types.js';
import { ENVIRONMENT, OVERRIDES, toEntries, type Entry, type Pair } from './entry.js';
import { javaKeyOf } from './informal-names.js';

/** All of it, since a placeholder may name any variable. Informal names come first and Spring's last, which win. */
export function readEnvironment(env: NonNullable<LoadConfigOptions['env']>): Entry[] {
  const entries = toEntries(ENVIRONMENT, toPairs(env));
  const rankOf = (entry: Entry): number => (javaKeyOf(entry) ? -1 : Number(entry.key.startsWith('SPRING_')));

  return entries.sort((a, b) => rankOf(a) - rankOf(b));
}

export function readOverrides(overrides: NonNullable<LoadConfigOptions['overrides']>): Entry[] {
  return toEntries(OVERRIDES, Array.isArray(overrides) ? overrides.map(splitPair) : toPairs(overrides));
}

function toPairs(values: object): Pair[] {
  return Object.entries(values).flatMap(([key, value]: [string, unknown]): Pair[] => {
    if (value === undefined) return [];
    if (typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean')
      return [[key, String(value)]];

    throw new ConfigError(`${describeValue(key)} must be a string, a number or a boolean for loadConfig().`);
  });
}

function splitPair(text: unknown, index: number): Pair {
  const [, key, value] = (typeof text === 'string' && /^([^=]+)=(.*)$/s.exec(text.trim())) || [];
  if (key !== undefined && value !== undefined) return [key.trim(), value];

  // It is not quoted, since it may be half of a password.
  throw new ConfigError(`Override number ${index + 1} must be written as key=value.`);
}

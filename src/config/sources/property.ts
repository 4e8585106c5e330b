import { ConfigError } from '../../support/errors.js';
import { describeValue } from '../../support/options.js';

export const ENVIRONMENT = 'the environment';
export const OVERRIDES = 'the overrides';

/** A key and its value as they were written in a file, an environment variable or an override. */
export interface ConfigProperty {
  readonly key: string;
  readonly value: string;
  /** A file's path, `ENVIRONMENT` or `OVERRIDES`. */
  readonly source: string;
}

export type KeyValuePair = readonly [key: string, value: string];

/** Lowercases a key and removes separators, so that `group-id`, `groupId`, `GROUP_ID` and `[group.id]` are equal. */
export function normalizeKey(key: string): string {
  return key.toLowerCase().replace(/[\s._[\]-]/g, '');
}

export function isFromFile({ source }: ConfigProperty): boolean {
  return source !== ENVIRONMENT && source !== OVERRIDES;
}

export function describeKey({ key, source }: ConfigProperty): string {
  return `${describeValue(key)} in ${source}`;
}

/** Creates an error whose message is the key and its source, followed by `problem`. */
export function propertyError(property: ConfigProperty, problem: string): ConfigError {
  return new ConfigError(`${describeKey(property)} ${problem}`);
}

export function splitList(text: string): string[] {
  return text
    .split(',')
    .map((item) => item.trim())
    .filter((item) => item !== '');
}

/** Converts one source's pairs to properties. List items (`key[0]`, `SPRING_KEY_0`) are joined with commas. */
export function toProperties(source: string, pairs: Iterable<KeyValuePair>): ConfigProperty[] {
  const properties: ConfigProperty[] = [];
  const lists = new Map<string, Map<number, string>>();

  for (const [key, value] of pairs) {
    const [, list, index] = /^(.+)(?:\[|_)(\d{1,6})[\]_]?$/.exec(key) ?? [];
    const isList = list !== undefined && (key.endsWith(']') || key.startsWith('SPRING_'));

    if (isList) lists.set(list, (lists.get(list) ?? new Map<number, string>()).set(Number(index), value));
    else properties.push({ key, value: value.trim(), source });
  }

  for (const [key, items] of lists) {
    const sorted = [...items].sort(([a], [b]) => a - b);
    properties.push({ key, value: sorted.map(([, item]) => item.trim()).join(','), source });
  }

  return properties;
}

import { ConfigError } from '../../support/errors.js';
import { describeValue } from '../../support/options.js';

export const ENVIRONMENT = 'the environment';
export const OVERRIDES = 'the overrides';

/** A key and its text, as they were written. */
export interface Entry {
  readonly key: string;
  readonly value: string;
  /** A file's path, `ENVIRONMENT` or `OVERRIDES`. */
  readonly source: string;
}

export type Pair = readonly [key: string, value: string];

/** What `group-id`, `groupId`, `GROUP_ID` and `[group.id]` have in common. */
export function canonical(key: string): string {
  return key.toLowerCase().replace(/[\s._[\]-]/g, '');
}

export function isFromFile({ source }: Entry): boolean {
  return source !== ENVIRONMENT && source !== OVERRIDES;
}

export function describeKey({ key, source }: Entry): string {
  return `${describeValue(key)} in ${source}`;
}

/** `problem` completes a sentence that begins with the key. */
export function badEntry(entry: Entry, problem: string): ConfigError {
  return new ConfigError(`${describeKey(entry)} ${problem}`);
}

export function splitList(text: string): string[] {
  return text
    .split(',')
    .map((item) => item.trim())
    .filter((item) => item !== '');
}

/** One source's entries. The items of a list, as in `key[0]` or `KEY_0`, become one value with commas. */
export function toEntries(source: string, pairs: Iterable<Pair>): Entry[] {
  const entries: Entry[] = [];
  const lists = new Map<string, Map<number, string>>();

  for (const [key, value] of pairs) {
    const [, list, index] = /^(.+)(?:\[|_)(\d{1,6})[\]_]?$/.exec(key) ?? [];
    const isList = list !== undefined && (key.endsWith(']') || key.startsWith('SPRING_'));

    if (isList) lists.set(list, (lists.get(list) ?? new Map<number, string>()).set(Number(index), value));
    else entries.push({ key, value: value.trim(), source });
  }

  for (const [key, items] of lists) {
    const sorted = [...items].sort(([a], [b]) => a - b);
    entries.push({ key, value: sorted.map(([, item]) => item.trim()).join(','), source });
  }

  return entries;
}

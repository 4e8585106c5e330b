/** Parsers that convert a setting's text to an option's value. They accept the formats that Java and Spring do. */
import type { Rule } from '../../support/options.js';
import type { Setting } from '../settings/keys.js';
import { invalidValue, type SettingLookup } from '../settings/settings.js';
import { normalizeKey } from '../sources/property.js';

export type SettingParser<T> = (setting: Setting) => T;

/**
 * A parser for each option that can be configured. The config key is the option's name in any spelling (`lingerMs`
 * matches `linger.ms`), unless a pair names another key.
 */
export type OptionParsers<Options> = {
  readonly [Name in keyof Options]?:
    SettingParser<Options[Name]> | readonly [key: string, SettingParser<Options[Name]>];
};

/** The longest delay of a Node.js timer, about 25 days. Longer durations, such as Long.MAX_VALUE, are capped at it. */
export const MAX_DURATION_MS = 0x7fffffff;

const MS_PER_UNIT = { ns: 1e-6, us: 1e-3, ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
const BYTES_PER_UNIT = { b: 1, kb: 2 ** 10, mb: 2 ** 20, gb: 2 ** 30, tb: 2 ** 40 };
const ISO_DURATION = /^P(?=.*\d)(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+(?:\.\d+)?)S)?)?$/i;

/** Parses each option in `parsers` whose key is set, and validates the result against `rules`. */
export function readOptions<Options>(
  lookup: SettingLookup,
  parsers: OptionParsers<Options>,
  rules: Readonly<Record<string, Rule>> = {},
): Partial<Options> {
  const options: Record<string, unknown> = {};

  for (const [name, parser] of Object.entries(parsers as OptionParsers<Record<string, unknown>>)) {
    const [key, parse] = typeof parser === 'function' ? [name, parser] : parser!;
    const setting = lookup(key);
    if (!setting) continue;

    options[name] = parse(setting);
    if (rules[name]?.accepts(options[name]) === false) throw invalidValue(setting, rules[name].expected);
  }

  return options as Partial<Options>;
}

export const text: SettingParser<string> = ({ value }) => value;

export const boolean: SettingParser<boolean> = (setting) => {
  const value = toBoolean(setting.value);
  if (value !== undefined) return value;
  throw invalidValue(setting, 'true or false');
};

export function toBoolean(word: string): boolean | undefined {
  if (/^(true|yes|on|1)$/i.test(word)) return true;
  return /^(false|no|off|0)$/i.test(word) ? false : undefined;
}

export const number: SettingParser<number> = (setting) => {
  if (/^[+-]?\d+(_\d+)*(\.\d+)?$/.test(setting.value)) return Number(setting.value.replaceAll('_', ''));
  throw invalidValue(setting, 'a number');
};

export const duration: SettingParser<number> = (setting) => {
  const { d, h, m, s } = MS_PER_UNIT;
  const parts = ISO_DURATION.exec(setting.value)?.slice(1);

  const ms = parts
    ? [d, h, m, s].reduce((sum, unit, index) => sum + unit * Number(parts[index] ?? 0), 0)
    : parseWithUnit(setting, MS_PER_UNIT, 'a duration such as 500 (milliseconds), 30s or PT1M');

  return Math.min(Math.round(ms), MAX_DURATION_MS);
};

export const size: SettingParser<number> = (setting) =>
  parseWithUnit(setting, BYTES_PER_UNIT, 'a size such as 16384 (bytes), 16KB or 1MB');

/** Creates a parser that accepts one of `choices`, ignoring case and separators. */
export function choice<const T extends string | number>(...choices: T[]): SettingParser<T> {
  const spelling = (word: T | string): string =>
    /^-\d/.test(`${word}`) ? `${word}` : normalizeKey(`${word}`);

  return (setting) => {
    const found = choices.find((candidate) => spelling(candidate) === spelling(setting.value));
    if (found !== undefined) return found;
    throw invalidValue(setting, `one of ${choices.join(', ')}`);
  };
}

/** Returns a Java class name without its package. */
export function simpleName(className: string): string {
  return className.slice(className.lastIndexOf('.') + 1);
}

function parseWithUnit(setting: Setting, units: Readonly<Record<string, number>>, expected: string): number {
  const [, digits, unit = ''] = /^\+?(\d+(?:_\d+)*) ?([a-z]*)$/.exec(setting.value.toLowerCase()) ?? [];
  if (digits === undefined || (unit !== '' && !Object.hasOwn(units, unit)))
    throw invalidValue(setting, expected);

  return Number(digits.replaceAll('_', '')) * (units[unit] ?? 1);
}

import { ConfigError } from './errors.js';

/** The validation rule for one option. `checkOptions` applies a table of these to an options object. */
export interface Rule {
  /** Completes "must be …" in the error message. */
  readonly expected: string;
  readonly required?: boolean;
  /** Keeps an invalid value out of the error message, because it may be a credential. */
  readonly secret?: boolean;
  accepts(value: unknown): boolean;
}

/** A rule for every option of `T`, so that an option cannot be added without one. */
export type Rules<T> = { readonly [K in keyof T]-?: Rule };

const INT32_MAX = 0x7fffffff;

export function rule(expected: string, accepts: (value: unknown) => boolean): Rule {
  return { expected, accepts };
}

export const aBoolean = rule('true or false', (value) => typeof value === 'boolean');
export const aFunction = rule('a function', (value) => typeof value === 'function');
export const anArray = rule('an array', Array.isArray);
export const anObject = rule('an object', isObject);
export const aString = rule(
  'a string that is not empty',
  (value) => typeof value === 'string' && value !== '',
);
export const aSignal = rule('an AbortSignal', (value) => value instanceof AbortSignal);

export function anInteger(min = 0, max = INT32_MAX): Rule {
  return rule(
    `a whole number from ${min} to ${max}`,
    (value) => typeof value === 'number' && Number.isInteger(value) && value >= min && value <= max,
  );
}

export function oneOf(...choices: readonly (string | number | boolean)[]): Rule {
  return rule(`one of ${choices.map(describeValue).join(', ')}`, (value) =>
    choices.includes(value as string),
  );
}

export function either(...rules: Rule[]): Rule {
  return rule(rules.map(({ expected }) => expected).join(', or '), (value) =>
    rules.some((r) => r.accepts(value)),
  );
}

export function required(base: Rule): Rule {
  return { ...base, required: true };
}

export function secret(base: Rule): Rule {
  return { ...base, secret: true };
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/**
 * Throws a `ConfigError` for an unknown option or an invalid value. `owner` names the call in the message, such as
 * `kafka.producer()`.
 */
export function checkOptions(owner: string, options: unknown, rules: Readonly<Record<string, Rule>>): void {
  if (!isObject(options))
    throw new ConfigError(`${owner} takes an object of options, but got ${typeOf(options)}.`);

  for (const name of Object.keys(options)) {
    if (!Object.hasOwn(rules, name)) throw unknownName(`${owner} has no option`, name, Object.keys(rules));
  }

  for (const [name, expectation] of Object.entries(rules)) {
    const value = options[name];
    if (value === undefined ? !expectation.required : expectation.accepts(value)) continue;

    const got = expectation.secret ? typeOf(value) : describeValue(value);
    throw new ConfigError(`The option ${name} of ${owner} must be ${expectation.expected}, but got ${got}.`);
  }
}

/** Like a spread, except that an option set to `undefined` keeps its default. */
export function withDefaults<Defaults extends object, Options extends object>(
  defaults: Defaults,
  options: Options,
): Omit<Options, keyof Defaults> & Defaults {
  const given = Object.entries(options).filter(([, value]) => value !== undefined);
  return { ...defaults, ...Object.fromEntries(given) } as Omit<Options, keyof Defaults> & Defaults;
}

/** Returns only the options that have a rule in `rules`. */
export function pickOptions<T>(options: object, rules: Rules<T>): T {
  return Object.fromEntries(Object.entries(options).filter(([name]) => Object.hasOwn(rules, name))) as T;
}

/** Builds the error for a misspelled name: `complaint`, the name, and the closest of `known` as a suggestion. */
export function unknownName(complaint: string, name: string, known: readonly string[]): ConfigError {
  const nearest = known.toSorted((a, b) => distance(name, a) - distance(name, b))[0];
  const hint = nearest === undefined ? '' : ` Did you mean "${nearest}"?`;

  return new ConfigError(`${complaint} ${describeValue(name)}.${hint}`);
}

export function describeValue(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value.length > 80 ? `${value.slice(0, 80)}…` : value);
  if (typeof value === 'bigint') return `${value}n`;
  return typeof value === 'number' || typeof value === 'boolean' ? String(value) : typeOf(value);
}

export function typeOf(value: unknown): string {
  if (value === undefined || value === null) return String(value);
  if (Array.isArray(value)) return 'an array';
  return typeof value === 'object' ? 'an object' : `a ${typeof value}`;
}

/** Other Kafka clients' names for klamm's options. Edit distance alone would not match them. */
const SYNONYMS = new Map([
  ['brokers', 'bootstrapServers'],
  ['bootstrapbrokers', 'bootstrapServers'],
  ['ssl', 'tls'],
  ['frombeginning', 'autoOffsetReset'],
  ['idempotent', 'enableIdempotence'],
  ['partitionassignmentstrategy', 'assignors'],
  ['numpartitions', 'partitions'],
]);

/** Edit distance that ignores case and separators, so that `linger.ms` is closest to `lingerMs`. */
export function distance(typed: string, known: string): number {
  const a = typed.slice(0, 100).toLowerCase().replace(/[._-]/g, '');
  const b = known.toLowerCase();

  if (SYNONYMS.get(a) === known) return 0;
  if (a.length > 3 && b.includes(a)) return (b.length - a.length) / b.length;

  let row = Array.from({ length: b.length + 1 }, (_, index) => index);

  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      next.push(Math.min(next[j]! + 1, row[j + 1]! + 1, row[j]! + (a[i] === b[j] ? 0 : 1)));
    }
    row = next;
  }

  return row[b.length]!;
}

/** Normalizes an option that may be a boolean or an object: `true` becomes `{}`, and `false` becomes undefined. */
export function toObject<T extends object>(
  owner: string,
  name: string,
  value: boolean | T | undefined,
  rules: Readonly<Record<string, Rule>>,
): Partial<T> | undefined {
  if (typeof value !== 'object') return value ? {} : undefined;

  checkOptions(`${name} of ${owner}`, value, rules);
  return value;
}

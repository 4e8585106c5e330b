/** Validation and comparison of config values. Any config may be a secret, so no error made here quotes a value. */
import { ConfigError } from '../../support/errors.js';
import { anObject, isObject, rule, secret, typeOf } from '../../support/options.js';
import type { ErrorFields } from './item-results.js';

/** A config's value. It is converted to a string, which is how Kafka stores every config. */
export type ConfigValue = string | number | bigint | boolean;

const SENSITIVE_NAME = /password|secret|credential|jaas|[._]key$|certificate/i;

/** Rejects a Map, which would otherwise be read as an empty object. */
export const someConfigs = secret(
  rule(
    "a plain object with configs under Kafka's names",
    (value) => anObject.accepts(value) && !(Symbol.iterator in (value as object)),
  ),
);

export function checkConfigValues(label: string, configs: object): void {
  for (const [name, value] of Object.entries(configs)) {
    if (['string', 'bigint', 'boolean'].includes(typeof value) || Number.isFinite(value)) continue;

    throw new ConfigError(
      `The config ${name} of ${label} must be a string, a finite number, a bigint or a boolean, but got ` +
        `${typeOf(value)}.${isObject(value) || Array.isArray(value) ? ' Write a list with commas.' : ''}`,
    );
  }
}

/**
 * Replaces a broker's error message if it may quote a secret. Brokers quote the value that they reject, and for a JAAS
 * config they may quote any single word of it.
 */
export function withoutSecrets(
  result: ErrorFields | undefined,
  configs: readonly (readonly [name: string, value: ConfigValue | null])[],
): ErrorFields | undefined {
  const reason = result?.errorMessage;
  if (!reason) return result;

  const quoted = configs.find(
    ([name, value]) =>
      SENSITIVE_NAME.test(name) &&
      String(value ?? '')
        .split(/[\s"'=;,]+/)
        .some((word) => word !== '' && reason.includes(word)),
  );

  if (!quoted) return result;
  return { ...result, errorMessage: `the broker's reason is left out, since it may quote ${quoted[0]}` };
}

/** Normalizes a value for comparison. Brokers return their own formatting: `0.5` for `0.50`, and `a,b` for `a, b`. */
export function normalizedParts(value: string): string[] {
  return value
    .split(',')
    .map((part) => part.trim().toLowerCase())
    .filter((part) => part !== '')
    .map((part) => (Number.isNaN(Number(part)) ? part : String(Number(part))));
}

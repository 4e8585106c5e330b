import { ConfigError } from '../../support/errors.js';
import { anInteger, checkOptions, describeValue, rule, typeOf, type Rule } from '../../support/options.js';
import { aName } from '../common/options.js';
import { checkTopicName } from '../common/topic-partition.js';

export function aListOf(expected: string, element: Rule, { min = 0 } = {}): Rule {
  return rule(
    expected,
    (value) => Array.isArray(value) && value.length >= min && [...value].every((it) => element.accepts(it)),
  );
}

const someBrokers = aListOf('an array of broker ids', anInteger(), { min: 1 });

export const aReplicaList = rule(
  'an array of distinct broker ids, such as [1, 2]',
  (value) => someBrokers.accepts(value) && new Set(value as number[]).size === (value as number[]).length,
);

function checkList(owner: string, items: unknown): void {
  if (!Array.isArray(items)) throw new ConfigError(`${owner} takes an array, but got ${typeOf(items)}.`);
}

export function checkItems(owner: string, items: readonly unknown[], rules: Record<string, Rule>): void {
  checkList(owner, items);
  for (const item of items) checkOptions(`an item of ${owner}`, item, rules);
}

/** Throws on a duplicate. Brokers reject some requests that repeat an item, and return only one result for others. */
export function checkDistinct(owner: string, labels: readonly string[]): void {
  const seen = new Set<string>();

  for (const label of labels) {
    if (seen.has(label)) throw new ConfigError(`${owner} is given ${label} twice. Keep one.`);
    seen.add(label);
  }
}

export function checkTopicNames(owner: string, names: readonly string[]): void {
  checkList(owner, names);
  for (const name of names) checkTopicName(name);

  checkDistinct(
    owner,
    names.map((name) => `the topic ${name}`),
  );
}

/** `kind` describes the names in error messages, such as "group id". */
export function checkNames(owner: string, kind: string, names: readonly string[]): void {
  checkList(owner, names);

  for (const name of names) {
    if (aName.accepts(name)) continue;
    throw new ConfigError(
      `A ${kind} for ${owner} must be ${aName.expected}, but got ${describeValue(name)}.`,
    );
  }

  checkDistinct(
    owner,
    names.map((name) => `the ${kind} ${describeValue(name)}`),
  );
}

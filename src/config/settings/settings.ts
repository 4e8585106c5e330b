import { describeValue } from '../../support/options.js';
import type { ClientRole, ConfigSection, Setting } from './keys.js';
import { propertyError, normalizeKey, describeKey, type ConfigProperty } from '../sources/property.js';
import type { Placeholders } from '../sources/placeholders.js';
import type { UnsupportedKey } from '../types.js';

const ROLES: readonly ClientRole[] = ['producer', 'consumer', 'admin'];

/** Returns the setting for a key, with its placeholders resolved. */
export type SettingLookup = (key: string) => Setting | undefined;

/**
 * Looks up the setting that takes precedence for each key. It tracks which settings were looked up, so that the rest
 * can be reported as unused.
 */
export class ConfigSettings {
  private readonly byName = new Map<string, Setting[]>();
  private readonly used = new Set<Setting>();

  /** `all` is in order of precedence, lowest first. */
  constructor(
    private readonly all: readonly Setting[],
    private readonly placeholders: Placeholders,
  ) {
    for (const setting of all) {
      const sameName = this.byName.get(setting.name) ?? [];
      sameName.push(setting);
      this.byName.set(setting.name, sameName);
    }
  }

  /** Returns the key's setting in a section. An empty value counts as not set, unless `keepEmpty` is true. */
  get(section: ConfigSection, key: string, { keepEmpty = false } = {}): Setting | undefined {
    const candidates = this.candidates(section, normalizeKey(key));
    for (const candidate of candidates) this.used.add(candidate);

    const winner = highestPrecedence(candidates);
    if (!winner) return undefined;

    const value = this.placeholders.valueOf(winner);
    return value !== '' || keepEmpty ? { ...winner, value } : undefined;
  }

  /**
   * Returns a connection setting. Spring allows a different value for producers, consumers and admins, but a `Kafka`
   * client has only one. `connectAs` selects the section; without it, differing values throw.
   */
  getShared(
    key: string,
    connectAs: ClientRole | undefined,
    options?: { keepEmpty: boolean },
  ): Setting | undefined {
    if (connectAs) {
      this.markUsed((name) => name === normalizeKey(key));
      return this.get(connectAs, key, options);
    }

    const [first, ...others] = ROLES.flatMap((role) => this.get(role, key, options) ?? []);
    const other = others.find(({ value }) => value !== first?.value);
    if (!first || !other) return first;

    throw propertyError(
      first,
      `differs from ${describeKey(other)}, and one Kafka client has one such setting. Call loadConfig once ` +
        "for each client, with connectAs: 'producer', 'consumer' or 'admin'.",
    );
  }

  /** Marks the matching settings as used without reading them, so that they are not reported. */
  markUsed(matches: (name: string) => boolean): void {
    for (const setting of this.all) if (matches(setting.name)) this.used.add(setting);
  }

  /** Returns the settings that were never looked up, except those that are overridden or empty. */
  unused(): Setting[] {
    const notUsed = this.all.filter((setting) => !this.used.has(setting));
    const distinct = new Map(notUsed.map((setting) => [`${setting.section} ${setting.name}`, setting]));
    const winners = [...distinct.values()].map(({ section, name }) =>
      highestPrecedence(this.candidates(section, name))!,
    );

    return [...new Set(winners)].filter((setting) => setting.value !== '' && !this.used.has(setting));
  }

  private candidates(section: ConfigSection, name: string): Setting[] {
    const inherits = ROLES.includes(section as ClientRole);
    const sameName = this.byName.get(name) ?? [];

    return sameName.filter((it) => it.section === section || (inherits && it.section === 'common'));
  }
}

function highestPrecedence(candidates: readonly Setting[]): Setting | undefined {
  let winner: Setting | undefined;

  for (const candidate of candidates) if (!winner || !takesPrecedence(winner, candidate)) winner = candidate;
  return winner;
}

/**
 * Whether an earlier setting beats a later one: a more specific Spring key does, and so does a key with a section over
 * a common key from the same source.
 */
function takesPrecedence(earlier: Setting, later: Setting): boolean {
  if (earlier.specificity !== undefined && later.specificity !== undefined) {
    return earlier.specificity > later.specificity;
  }

  return earlier.source === later.source && earlier.section !== 'common' && later.section === 'common';
}

/** Collects the keys that have no effect in klamm, without duplicates. */
export class UnsupportedKeyReport {
  private readonly keys = new Map<string, UnsupportedKey>();

  readonly add = (
    property: ConfigProperty,
    advice = 'Check its spelling and its section, or remove it.',
  ): string => {
    const message = `${describeKey(property)} has no effect in klamm. ${advice}`;
    this.keys.set(message, { key: property.key, source: property.source, message });
    return message;
  };

  list(): UnsupportedKey[] {
    return [...this.keys.values()];
  }
}

/**
 * Creates the error for an invalid value. The message quotes the value, so do not use this for secrets. A value that
 * looks as if it includes the next line of the file, or credentials, is not quoted.
 */
export function invalidValue(setting: Setting, expected: string): Error {
  const got = /[=@\n]|: /.test(setting.value) ? '' : `, but is ${describeValue(setting.value)}`;
  return propertyError(setting, `must be ${expected}${got}.`);
}

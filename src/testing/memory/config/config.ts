/** Broker, topic and group configs under Kafka's names. Values are stored as text, and validated as Kafka does it. */
import { throwApiError } from '../common/api-error.js';

/** The protocol's codes for the types of configs. */
export const ConfigType = { boolean: 1, string: 2, int: 3, long: 5, double: 6, list: 7 } as const;

export interface ConfigDefinition {
  readonly type: number;
  readonly defaultValue: string;
  /** Completes "must be …". */
  readonly expected: string;
  /** Returns the value as Kafka would print it, or undefined if it is not valid. */
  normalize(text: string): string | undefined;
}

export type ConfigDefinitions<Name extends string = string> = Readonly<Record<Name, ConfigDefinition>>;

/** The configs of one resource: their definitions, and the values that override the defaults. */
export class Config<Name extends string = string> {
  /** The values that were set, as opposed to the defaults. */
  overrides: ReadonlyMap<string, string> = new Map();

  /** `kind` names the type of resource in error messages, such as `'topic'`. */
  constructor(
    private readonly kind: string,
    readonly definitions: ConfigDefinitions<Name>,
  ) {}

  text(name: Name): string {
    return this.overrides.get(name) ?? this.definitions[name].defaultValue;
  }

  number(name: Name): number {
    return Number(this.text(name));
  }

  flag(name: Name): boolean {
    return this.text(name) === 'true';
  }

  /** Returns a copy with these additional string configs. */
  with(values: Readonly<Record<string, string>>): Config {
    const added = Object.keys(values).map((name) => [name, matching('', /.*/, 'text')]);
    const copy = new Config(this.kind, { ...this.definitions, ...Object.fromEntries(added) });

    copy.overrides = new Map([...this.overrides, ...Object.entries(values)]);
    return copy;
  }

  definitionOf(name: string): ConfigDefinition {
    if (Object.hasOwn(this.definitions, name)) return this.definitions[name as Name];
    return throwApiError('INVALID_CONFIG', `Unknown ${this.kind} config name: ${name}`);
  }

  /**
   * Returns the normalized values, for the caller to assign to `overrides`. Throws INVALID_CONFIG if any is invalid.
   */
  validate(values: Iterable<readonly [name: string, value: string | null]>): Map<string, string> {
    const checked = new Map<string, string>();

    for (const [name, value] of values) {
      const definition = this.definitionOf(name);
      const normal = value === null ? undefined : definition.normalize(value.trim());

      if (normal === undefined) {
        throwApiError(
          'INVALID_CONFIG',
          `Invalid value ${value} for ${name}: it must be ${definition.expected}.`,
        );
      }
      checked.set(name, normal);
    }

    return checked;
  }
}

const INT_MAX = 2n ** 31n - 1n;
export const LONG_MAX = 2n ** 63n - 1n;

export function int(defaultValue: number, min = 0, max: number | bigint = INT_MAX): ConfigDefinition {
  return { ...long(defaultValue, min, max), type: ConfigType.int };
}

export function long(
  defaultValue: number | bigint,
  min = 0,
  max: number | bigint = LONG_MAX,
): ConfigDefinition {
  return {
    type: ConfigType.long,
    defaultValue: String(defaultValue),
    expected: `a whole number from ${min} to ${max}`,
    normalize(text) {
      const value = /^[+-]?\d+$/.test(text) ? BigInt(text) : undefined;
      return value !== undefined && value >= min && value <= max ? String(value) : undefined;
    },
  };
}

export function ratio(defaultValue: number): ConfigDefinition {
  return {
    type: ConfigType.double,
    defaultValue: String(defaultValue),
    expected: 'a number from 0 to 1',
    normalize(text) {
      const value = text === '' ? Number.NaN : Number(text);
      if (!(value >= 0 && value <= 1)) return undefined;
      return Number.isInteger(value) ? value.toFixed(1) : String(value);
    },
  };
}

export function flag(defaultValue: boolean): ConfigDefinition {
  return {
    type: ConfigType.boolean,
    defaultValue: String(defaultValue),
    expected: 'true or false',
    normalize: (text) => /^(true|false)$/.exec(text.toLowerCase())?.[0],
  };
}

export function matching(defaultValue: string, pattern: RegExp, expected: string): ConfigDefinition {
  return { type: ConfigType.string, defaultValue, expected, normalize: (text) => pattern.exec(text)?.[0] };
}

export function choice(defaultValue: string, choices: readonly string[]): ConfigDefinition {
  return matching(defaultValue, new RegExp(`^(${choices.join('|')})$`), `one of ${choices.join(', ')}`);
}

export function list(defaultValue: string, choices?: readonly string[]): ConfigDefinition {
  return {
    type: ConfigType.list,
    defaultValue,
    expected: `a list of ${choices?.join(', ') ?? 'values'}`,
    normalize(text) {
      const items = splitList(text);
      return items.every((item) => choices?.includes(item) ?? true) ? items.join(',') : undefined;
    },
  };
}

export function splitList(text: string): string[] {
  return text === '' ? [] : text.split(',').map((item) => item.trim());
}

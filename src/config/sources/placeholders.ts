import { randomBytes, randomInt, randomUUID } from 'node:crypto';
import { describeValue } from '../../support/options.js';
import {
  propertyError,
  normalizeKey,
  ENVIRONMENT,
  isFromFile,
  splitList,
  type ConfigProperty,
} from './property.js';

const MAX_DEPTH = 50;
const MAX_EXPANSIONS = 10_000;

/** The total text that placeholders or YAML aliases may expand to, as a multiple of `maxFileBytes`. */
export const MAX_EXPANSION_FACTOR = 16;

/** Resolves `${name}` and `${name:default}` from other keys and from the environment. */
export class Placeholders {
  private readonly byExactKey = new Map<string, ConfigProperty>();
  private readonly byNormalizedKey = new Map<string, ConfigProperty>();
  private readonly resolved = new Map<ConfigProperty, string>();
  private expansions = 0;
  private characters = 0;

  /** If a key occurs several times in `properties`, the last one is used. */
  constructor(
    properties: readonly ConfigProperty[],
    private readonly maxLength: number,
  ) {
    for (const property of properties) {
      this.byExactKey.set(property.key, property);
      this.byNormalizedKey.set(normalizeKey(property.key), property);
    }
  }

  /** Returns the last property with this key, in any spelling. */
  find(key: string): ConfigProperty | undefined {
    return this.byNormalizedKey.get(normalizeKey(key));
  }

  /**
   * Returns the value with its placeholders resolved. Values from the environment and the overrides are returned
   * unchanged, because a password there may contain `${`. `trail` lists the properties being resolved.
   */
  valueOf(property: ConfigProperty, trail: readonly ConfigProperty[] = []): string {
    if (!isFromFile(property)) return property.value;
    if (trail.includes(property)) throw propertyError(property, 'has a placeholder that leads back to it.');

    const value =
      this.resolved.get(property) ?? this.expand(property.value, property, [...trail, property]).trim();
    this.resolved.set(property, value);
    return value;
  }

  private expand(text: string, property: ConfigProperty, trail: readonly ConfigProperty[]): string {
    let result = '';
    let at = 0;

    for (let start = text.indexOf('${'); start !== -1; start = text.indexOf('${', at)) {
      const end = indexOutsideBraces(text, '}', start + 2);
      if (end === -1) break;

      result +=
        text[start - 1] === '\\'
          ? text.slice(at, start - 1) + text.slice(start, end + 1)
          : text.slice(at, start) + this.lookUp(text.slice(start + 2, end), property, [...trail, property]);
      at = end + 1;

      if (result.length > this.maxLength)
        throw propertyError(property, 'grows past maxFileBytes by its placeholders.');
    }

    this.characters += result.length + text.length - at;
    if (this.characters > MAX_EXPANSION_FACTOR * this.maxLength)
      throw propertyError(
        property,
        `has placeholders that together grow past ${MAX_EXPANSION_FACTOR} times maxFileBytes.`,
      );

    return result + text.slice(at);
  }

  private lookUp(body: string, property: ConfigProperty, trail: readonly ConfigProperty[]): string {
    if (trail.length > MAX_DEPTH || ++this.expansions > MAX_EXPANSIONS) {
      throw propertyError(property, 'has too many placeholders, or nests them too deeply.');
    }

    const colon = indexOutsideBraces(body, ':', 0);
    const name = this.expand(colon === -1 ? body : body.slice(0, colon), property, trail).trim();
    const fallback = colon === -1 ? undefined : body.slice(colon + 1);

    if (fallback !== undefined && this.isProvider(name))
      return this.readFromProvider(name, fallback, property);

    // A name in upper case must match exactly. Otherwise ${GROUP_ID:a} would match a group.id in the same file.
    const target = /^[A-Z\d_]+$/.test(name) ? this.byExactKey.get(name) : this.find(name);
    if (target) return this.valueOf(target, trail);

    const value =
      randomValue(name) ?? (fallback === undefined ? undefined : this.expand(fallback, property, trail));
    if (value !== undefined) return value;

    throw unresolvedError(property, name);
  }

  /**
   * Whether `name` is a config provider, as in the Java client's `${provider:path:key}`. Without this check, the text
   * after the first colon would be mistaken for a default value.
   */
  private isProvider(name: string): boolean {
    const providers = splitList(this.find('config.providers')?.value ?? '');
    return providers.includes(name) || (['env', 'file', 'dir'].includes(name) && !this.byExactKey.has(name));
  }

  private readFromProvider(provider: string, name: string, property: ConfigProperty): string {
    if (provider !== 'env') {
      throw propertyError(
        property,
        "uses a config provider, and klamm has only Kafka's ${env:NAME}. Use a variable.",
      );
    }

    const variable = this.byExactKey.get(name);
    if (variable?.source === ENVIRONMENT) return variable.value;
    throw unresolvedError(property, name);
  }
}

function unresolvedError(property: ConfigProperty, name: string): Error {
  // The name is not quoted if the key holds a secret, because the "placeholder" may be part of a password.
  const isSafe = !/password|secret|jaas|key$/i.test(property.key) || /^[A-Z]+(_[A-Z\d]+)+$/.test(name);

  return propertyError(
    property,
    `needs ${isSafe ? describeValue(name) : 'the value of a placeholder'}, which is not set. Set it, give a ` +
      'default as in ${NAME:default}, or write \\${ for the two characters (\\\\${ in a properties file).',
  );
}

function indexOutsideBraces(text: string, wanted: string, from: number): number {
  for (let at = from, depth = 0; at < text.length; at++) {
    if (depth === 0 && text[at] === wanted) return at;

    if (text[at] === '{') depth++;
    else if (text[at] === '}') depth--;
  }

  return -1;
}

/** Resolves Spring's `${random.*}` placeholders, often used for a unique group id or transactional id. */
function randomValue(name: string): string | undefined {
  if (name === 'random.uuid') return randomUUID();
  if (name === 'random.value') return randomBytes(16).toString('hex');

  const match = /^random\.(?:int|long)(?:[([](?:(\d{1,14}), *)?(\d{1,14})[)\]])?$/.exec(name);
  const [min, max] = [Number(match?.[1] ?? 0), Number(match?.[2] ?? 2 ** 31)];

  return match && min < max ? String(randomInt(min, max)) : undefined;
}

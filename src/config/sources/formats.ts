import { ConfigError } from '../../support/errors.js';
import { MAX_EXPANSION_FACTOR } from './placeholders.js';
import type { KeyValuePair } from './property.js';

const MAX_YAML_NODES = 100_000;
const MAX_YAML_KEY_LENGTH = 1000;

/** Parses a properties or YAML file, and returns the key-value pairs of each document in it. */
export async function parseDocuments(
  path: string,
  text: string,
  maxFileBytes: number,
): Promise<KeyValuePair[][]> {
  // JSON is valid YAML. A pipe or a mounted secret may have no extension, so its content is checked as well.
  const isYaml =
    /\.(ya?ml|json)$/i.test(path) || (!/\.properties$/i.test(path) && /^spring: *\n +\S/m.test(text));

  return isYaml ? parseYaml(path, text, maxFileBytes) : parseProperties(text);
}

async function parseProperties(text: string): Promise<KeyValuePair[][]> {
  const { parseLines } = await import('dot-properties');

  // Lines are trimmed, because an invisible space after a backslash would stop the value from continuing.
  const lines = text.split('\n').map((line) => line.trim());

  return lines
    .join('\n')
    .split(/^[#!]---$/m)
    .map((document) => parseLines(document).filter((line): line is [string, string] => Array.isArray(line)));
}

async function parseYaml(path: string, text: string, maxFileBytes: number): Promise<KeyValuePair[][]> {
  const yaml = await import('js-yaml');

  // Scalars are kept as strings, so that a password such as 0123 or "no" does not become a number or a boolean.
  const schema = yaml.FAILSAFE_SCHEMA.withTags(yaml.nullCoreTag, yaml.mergeTag, yaml.realMapTag);
  let documents: unknown[];

  try {
    documents = yaml.loadAll(withPlainSpaces(text), { schema });
  } catch (error) {
    if (!(error instanceof yaml.YAMLException)) throw error;

    // Avoid leaking secrets: the library's message quotes the file, and its reason may quote a value that it mistook
    // for a tag or an alias.
    const reason = /tag|alias/.test(error.reason)
      ? 'a value that starts with *, & or ! needs quotes, and aliases must be few and defined'
      : error.reason;
    const place = error.mark ? ` at line ${error.mark.line + 1}, column ${error.mark.column + 1}` : '';
    throw new ConfigError(`${path} is not valid YAML${place}: ${reason}.`);
  }

  return flatten(path, documents, maxFileBytes);
}

/** Replaces no-break spaces in indentation and after keys. YAML copied from a web page often contains them. */
function withPlainSpaces(text: string): string {
  return text.replace(/(?:^|[{,])[ \u00a0]*(?:-\u00a0|[\w.[\]"'-]+\u00a0*:\u00a0*)?/gm, (start) =>
    start.replaceAll('\u00a0', ' '),
  );
}

/** Flattens YAML to dotted keys. Aliases can expand a small file without bound, so the output size is limited. */
function flatten(path: string, documents: unknown[], maxFileBytes: number): KeyValuePair[][] {
  let nodes = 0;
  let characters = 0;

  function walk(node: unknown, key: string): KeyValuePair[] {
    if (++nodes > MAX_YAML_NODES || key.length > MAX_YAML_KEY_LENGTH) {
      throw new ConfigError(
        `${path} unfolds into more than ${MAX_YAML_NODES} values, or a key of more than ` +
          `${MAX_YAML_KEY_LENGTH} characters. Check its aliases.`,
      );
    }

    characters += key.length + (typeof node === 'string' ? node.length : 0);
    if (characters > MAX_EXPANSION_FACTOR * maxFileBytes)
      throw new ConfigError(
        `${path} unfolds into more than ${MAX_EXPANSION_FACTOR} times maxFileBytes. Check its aliases.`,
      );

    if (Array.isArray(node) && node.length > 0) return node.flatMap((item, i) => walk(item, `${key}[${i}]`));
    if (!(node instanceof Map)) return [[key, typeof node === 'string' ? node : '']];

    return [...node].flatMap(([name, child]) => {
      // YAML parses an unquoted [bracketed.key] as a list with one item.
      const part: unknown = Array.isArray(name) && typeof name[0] === 'string' ? `[${name[0]}]` : name;
      if (typeof part !== 'string') return [];

      return walk(child, key === '' || part.startsWith('[') ? key + part : `${key}.${part}`);
    });
  }

  return documents.map((document) => {
    if (document instanceof Map) return walk(document, '');
    if (document === null || document === '') return [];

    throw new ConfigError(
      `${path} must hold "key: value" lines. A file of key=value must end in .properties.`,
    );
  });
}

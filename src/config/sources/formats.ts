import { ConfigError } from '../../support/errors.js';
import { MAX_GROWTH } from './placeholders.js';
import type { Pair } from './entry.js';

const MAX_YAML_NODES = 100_000;
const MAX_YAML_KEY_LENGTH = 1000;

/** The keys of each document in a file. */
export async function parseDocuments(path: string, text: string, maxFileBytes: number): Promise<Pair[][]> {
  // JSON is YAML too. A pipe or a mounted secret has no telling name.
  const isYaml =
    /\.(ya?ml|json)$/i.test(path) || (!/\.properties$/i.test(path) && /^spring: *\n +\S/m.test(text));

  return isYaml ? parseYaml(path, text, maxFileBytes) : parseProperties(text);
}

async function parseProperties(text: string): Promise<Pair[][]> {
  const { parseLines } = await import('dot-properties');

  // Unseen space after a backslash would end the value there.
  const lines = text.split('\n').map((line) => line.trim());

  return lines
    .join('\n')
    .split(/^[#!]---$/m)
    .map((document) => parseLines(document).filter((line): line is [string, string] => Array.isArray(line)));
}

async function parseYaml(path: string, text: string, maxFileBytes: number): Promise<Pair[][]> {
  const yaml = await import('js-yaml');

  // Scalars stay text, so that a password such as 0123 or "no" is what was typed.
  const schema = yaml.FAILSAFE_SCHEMA.withTags(yaml.nullCoreTag, yaml.mergeTag, yaml.realMapTag);
  let documents: unknown[];

  try {
    documents = yaml.loadAll(withPlainSpaces(text), { schema });
  } catch (error) {
    if (!(error instanceof yaml.YAMLException)) throw error;

    // The library's message quotes the file, and its reason may quote a value that it took for a tag or alias.
    const reason = /tag|alias/.test(error.reason)
      ? 'a value that starts with *, & or ! needs quotes, and aliases must be few and defined'
      : error.reason;
    const place = error.mark ? ` at line ${error.mark.line + 1}, column ${error.mark.column + 1}` : '';
    throw new ConfigError(`${path} is not valid YAML${place}: ${reason}.`);
  }

  return flatten(path, documents, maxFileBytes);
}

/** Text from a web page has no-break spaces in its indents and after its keys. */
function withPlainSpaces(text: string): string {
  return text.replace(/(?:^|[{,])[ \u00a0]*(?:-\u00a0|[\w.[\]"'-]+\u00a0*:\u00a0*)?/gm, (start) =>
    start.replaceAll('\u00a0', ' '),
  );
}

/** Aliases can make a small file endless, so the walk has a budget. */
function flatten(path: string, documents: unknown[], maxFileBytes: number): Pair[][] {
  let nodes = 0;
  let characters = 0;

  function walk(node: unknown, key: string): Pair[] {
    if (++nodes > MAX_YAML_NODES || key.length > MAX_YAML_KEY_LENGTH) {
      throw new ConfigError(
        `${path} unfolds into more than ${MAX_YAML_NODES} values, or a key of more than ` +
          `${MAX_YAML_KEY_LENGTH} characters. Check its aliases.`,
      );
    }

    characters += key.length + (typeof node === 'string' ? node.length : 0);
    if (characters > MAX_GROWTH * maxFileBytes)
      throw new ConfigError(
        `${path} unfolds into more than ${MAX_GROWTH} times maxFileBytes. Check its aliases.`,
      );

    if (Array.isArray(node) && node.length > 0) return node.flatMap((item, i) => walk(item, `${key}[${i}]`));
    if (!(node instanceof Map)) return [[key, typeof node === 'string' ? node : '']];

    return [...node].flatMap(([name, child]) => {
      // Without quotes, a [bracketed.key] is a list of one.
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

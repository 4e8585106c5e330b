/** JSON text to values, with whole numbers kept exact. The common case is one native call. */
import { KafkaError } from '../../support/errors.js';

/** What a whole number beyond 2^53 is read as. `'number'` rounds it, and `'error'` refuses the record. */
export type BigIntegerMode = 'bigint' | 'string' | 'number' | 'error';

type Container = Record<string, unknown>;

/** Jackson's limit too. */
const MAX_DIGITS = 1000;

const LONG_INTEGER = /(?:^|[\s,:[-])\d{16}/;
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;

/** The key, or an escape that could spell one of its letters. */
const MAYBE_PROTO = /__proto__|\\u00(?:5f|6f|7[024])/i;

/** Parses UTF-8 JSON, leaving out `__proto__` keys. */
export function parseJson(bytes: Buffer, bigIntegers: BigIntegerMode = 'bigint'): unknown {
  const text = textOf(bytes);
  const value = parseText(text);
  if (bigIntegers === 'number' || !LONG_INTEGER.test(text)) return value;

  return replaceNumbers(text, value, isUnsafeInteger, (digits) => readBigInteger(digits, bigIntegers));
}

/** As `parseJson`, but every number that a double might not hold is given as its text. */
export function parseJsonKeepingDigits(bytes: Buffer): unknown {
  const text = textOf(bytes);
  return replaceNumbers(text, parseText(text), (token) => token.length > 15 || /e/i.test(token), String);
}

/** .NET writers often start with a byte-order mark, and Jackson accepts it. */
function textOf(bytes: Buffer): string {
  const text = bytes.toString();
  return text.charCodeAt(0) === 0xfeff ? text.slice(1) : text;
}

/** The engine's syntax errors quote some twenty characters at most. */
function parseText(text: string): unknown {
  const value: unknown = JSON.parse(text);
  if (MAYBE_PROTO.test(text)) dropProtoKeys(value);
  return value;
}

/** Such a key is harmless here, but would change a prototype in the handler's first `Object.assign`. */
function dropProtoKeys(root: unknown): void {
  const pending = isContainer(root) ? [root] : [];

  for (let node = pending.pop(); node; node = pending.pop()) {
    Reflect.deleteProperty(node, '__proto__');
    for (const child of Object.values(node)) if (isContainer(child)) pending.push(child);
  }
}

/**
 * Node 20 does not show a reviver the source of a number. So the text is parsed again with the chosen numbers in
 * quotes: wherever that gives a string and `value` has a number, the string is its source.
 */
function replaceNumbers(
  text: string,
  value: unknown,
  isChosen: (token: string) => boolean,
  convert: (token: string) => unknown,
): unknown {
  const quoted = text.replace(STRING_OR_NUMBER, (token) =>
    token[0] !== '"' && isChosen(token) ? `"${token}"` : token,
  );
  if (quoted.length === text.length) return value;

  const root = { value };
  const pending: [Container, Container][] = [[root, { value: JSON.parse(quoted) as unknown }]];

  for (let pair = pending.pop(); pair; pair = pending.pop()) {
    const [node, twin] = pair;

    for (const key of Object.keys(node)) {
      const child = node[key];
      const source = twin[key];

      if (isContainer(child)) pending.push([child, source as Container]);
      else if (typeof child === 'number' && typeof source === 'string') node[key] = convert(source);
    }
  }

  return root.value;
}

function isUnsafeInteger(token: string): boolean {
  return token.length > 15 && /^-?\d+$/.test(token) && !Number.isSafeInteger(Number(token));
}

function readBigInteger(digits: string, mode: BigIntegerMode): bigint | string {
  if (mode === 'string') return digits;
  if (mode === 'bigint' && digits.length <= MAX_DIGITS) return BigInt(digits);

  throw new KafkaError(
    'INVALID_VALUE',
    mode === 'error'
      ? "The JSON has a whole number beyond 2^53, which a number would round. Set bigIntegers to 'bigint' or 'string'."
      : `The JSON has a number of more than ${MAX_DIGITS} digits. Set bigIntegers to 'string' to read it.`,
  );
}

function isContainer(value: unknown): value is Container {
  return typeof value === 'object' && value !== null;
}

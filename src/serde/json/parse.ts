/** Parses JSON without rounding large integers. Text that has none needs only one call of `JSON.parse`. */
import { KafkaError } from '../../support/errors.js';

/** How to read an integer beyond 2^53. `'number'` rounds it, and `'error'` fails the record. */
export type BigIntegerMode = 'bigint' | 'string' | 'number' | 'error';

type JsonContainer = Record<string, unknown>;

/** The most digits in a bigint, which bounds the time to parse it. Jackson has the same limit. */
const MAX_DIGITS = 1000;

const LONG_INTEGER = /(?:^|[\s,:[-])\d{16}/;
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;

/** Matches `__proto__`, or a Unicode escape that could be one of its characters. */
const MAYBE_PROTO = /__proto__|\\u00(?:5f|6f|7[024])/i;

/** Parses UTF-8 JSON, leaving out `__proto__` keys. */
export function parseJson(bytes: Buffer, bigIntegers: BigIntegerMode = 'bigint'): unknown {
  const text = textOf(bytes);
  const value = parseText(text);
  if (bigIntegers === 'number' || !LONG_INTEGER.test(text)) return value;

  return replaceNumbers(text, value, isUnsafeInteger, (digits) => readBigInteger(digits, bigIntegers));
}

/** Like `parseJson`, but returns every number that a double might round as its original text. */
export function parseJsonKeepingDigits(bytes: Buffer): unknown {
  const text = textOf(bytes);
  return replaceNumbers(text, parseText(text), (token) => token.length > 15 || /e/i.test(token), String);
}

/** Decodes UTF-8 and removes a byte-order mark. .NET producers often write one, and Jackson accepts it. */
function textOf(bytes: Buffer): string {
  const text = bytes.toString();
  return text.charCodeAt(0) === 0xfeff ? text.slice(1) : text;
}

/** Syntax errors are passed on unchanged, because V8 quotes only about twenty characters of the text. */
function parseText(text: string): unknown {
  const value: unknown = JSON.parse(text);
  if (MAYBE_PROTO.test(text)) dropProtoKeys(value);
  return value;
}

/** A `__proto__` key is harmless in parsed JSON, but would change a prototype if a handler used `Object.assign`. */
function dropProtoKeys(root: unknown): void {
  const pending = isContainer(root) ? [root] : [];

  for (let node = pending.pop(); node; node = pending.pop()) {
    Reflect.deleteProperty(node, '__proto__');
    for (const child of Object.values(node)) if (isContainer(child)) pending.push(child);
  }
}

/**
 * Replaces the chosen numbers in `value` with `convert` of their original text. Node 20 does not pass that text to a
 * reviver, so the JSON is parsed again with those numbers in quotes. Wherever the second result has a string and
 * `value` has a number, the string is the number's text.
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
  const pending: [JsonContainer, JsonContainer][] = [[root, { value: JSON.parse(quoted) as unknown }]];

  for (let pair = pending.pop(); pair; pair = pending.pop()) {
    const [node, quotedNode] = pair;

    for (const key of Object.keys(node)) {
      const child = node[key];
      const source = quotedNode[key];

      if (isContainer(child)) pending.push([child, source as JsonContainer]);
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

function isContainer(value: unknown): value is JsonContainer {
  return typeof value === 'object' && value !== null;
}

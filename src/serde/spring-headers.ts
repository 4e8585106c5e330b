/** Typed header values, as Spring's JSON header mapper writes and reads them. */
import { ConfigError, KafkaError, messageOf } from '../support/errors.js';
import { isBytes, RecordHeaders, type HeadersInit, type HeaderValue } from '../protocol/records/headers.js';
import { checkOptions, describeValue, isObject, rule, typeOf, type Rules } from '../support/options.js';
import {
  asInstanceOf,
  aListOfPatterns,
  isClass,
  namesByPrototype,
  findByClass,
  type AnyClass,
} from './classes.js';
import { collectionClassOf, JAVA_LONG, JAVA_MAP, JAVA_STRING, scalarClassOf } from './java.js';
import { stringifyJson } from './json/stringify.js';
import { parseJson } from './json/parse.js';
import { matchesWildcard } from './wildcard.js';

/** The options of `springHeaders.write()` and `springHeaders.read()`. */
export interface SpringHeadersOptions {
  /** Classes by their full Java name. An object of any other class is written as a map, and read as a plain object. */
  types?: Readonly<Record<string, AnyClass>>;

  /**
   * Patterns for the headers to convert, ignoring case. `*` matches any text, a leading `!` excludes, and the first
   * pattern that matches decides. By default all headers are converted.
   */
  patterns?: readonly string[];
}

const TYPES_HEADER = 'spring_json_header_types';
const JAVA_DATE = 'java.util.Date';
const TRACING_HEADER = /^(?:traceparent|b3|x-b3-\w+)$/i;
const QUOTE = 0x22;

const RULES: Rules<SpringHeadersOptions> = {
  types: rule(
    "classes by Java name, as in { 'com.acme.Tenant': Tenant }",
    (value) => isObject(value) && Object.values(value).every(isClass),
  ),
  patterns: aListOfPatterns,
};

/** Converts values to record headers, and adds `spring_json_header_types`, which names the Java class of each. */
function write(values: object, options: SpringHeadersOptions = {}): Record<string, HeaderValue> {
  checkOptions('springHeaders.write()', options, RULES);

  if (!isObject(values) || Symbol.iterator in values) {
    throw new ConfigError(
      'springHeaders.write() takes a plain object of values by header name, such as springHeaders.read() gives.',
    );
  }

  const classNames = namesByPrototype(options.types ?? {});
  const headers: [string, HeaderValue][] = [];
  const types: [string, string][] = [];

  for (const [name, value] of Object.entries(values)) {
    if (value === undefined || !isMapped(name, options)) continue;

    if (value === null || isBytes(value)) {
      headers.push([name, value]);
    } else {
      headers.push([name, encode(name, value)]);
      types.push([name, findByClass(classNames, value) ?? classOf(value)]);
    }
  }

  if (types.length > 0) headers.push([TYPES_HEADER, JSON.stringify(Object.fromEntries(types))]);
  return Object.fromEntries(headers);
}

/**
 * Returns the last value of each header. It is decoded if `spring_json_header_types` lists the header. Otherwise it is
 * a Buffer, except for tracing headers and `kafka_deliveryAttempt`.
 */
function read(given: HeadersInit, options: SpringHeadersOptions = {}): Record<string, unknown> {
  checkOptions('springHeaders.read()', options, RULES);

  const headers = given instanceof RecordHeaders ? given : new RecordHeaders(given);
  const types = listedTypes(headers);
  const values: Record<string, unknown> = {};

  for (const [name, bytes] of headers) {
    if (!isMapped(name, options)) continue;

    const className = types.get(name);
    values[name] =
      bytes &&
      (typeof className === 'string' ? decode(bytes, className, options) : decodeUnlisted(name, bytes));
  }

  return values;
}

/** Converts between objects and headers that Spring's `@Header` parameters and `MessageHeaders` understand. */
export const springHeaders = { write, read } as const;

function isMapped(name: string, { patterns }: SpringHeadersOptions): boolean {
  if (name === TYPES_HEADER || name === '__proto__') return false;
  if (!patterns) return true;

  const match = patterns.find((pattern) =>
    matchesWildcard(pattern.replace(/^!/, '').toLowerCase(), name.toLowerCase()),
  );
  return match !== undefined && !match.startsWith('!');
}

function classOf(value: unknown): string {
  return scalarClassOf(value) ?? collectionClassOf(value) ?? (value instanceof Date ? JAVA_DATE : JAVA_MAP);
}

function encode(name: string, value: unknown): string {
  // A string that starts with a quote is written as JSON, because Spring would parse it as JSON.
  if (typeof value === 'string' && !value.startsWith('"')) return value;
  if (typeof value === 'number' && !Number.isFinite(value)) return `"${value}"`;

  try {
    if (!(value instanceof Date)) return stringifyJson(value);
    if (Number.isNaN(value.getTime())) throw new RangeError('The date is invalid.');
    return String(value.getTime());
  } catch (cause) {
    const message = `The header ${describeValue(name)} is ${typeOf(value)} that cannot be written: ${messageOf(cause)}`;
    throw new KafkaError('INVALID_VALUE', message, { cause });
  }
}

/** As in Spring, a header that cannot be decoded is returned as bytes, and does not fail the record. */
function decode(bytes: Buffer, className: string, { types = {} }: SpringHeadersOptions): unknown {
  if (className === JAVA_STRING && bytes[0] !== QUOTE) return bytes.toString();

  const value = tryParse(bytes);
  if (value === undefined) return bytes;
  if (Object.hasOwn(types, className)) return asInstanceOf(types[className]!, value);

  switch (className) {
    case JAVA_LONG:
    case 'java.math.BigInteger':
      return Number.isSafeInteger(value) ? BigInt(value as number) : value;
    case 'java.lang.Double':
    case 'java.lang.Float':
      return typeof value === 'string' || typeof value === 'bigint' ? Number(value) : value;
    case 'java.math.BigDecimal':
      return typeof value === 'string' ? value : bytes.toString();
    case JAVA_DATE:
      return typeof value === 'string' || typeof value === 'number' ? new Date(value) : value;
    default:
      return value;
  }
}

function decodeUnlisted(name: string, bytes: Buffer): unknown {
  if (name === 'kafka_deliveryAttempt' && bytes.length === 4) return bytes.readInt32BE();
  return TRACING_HEADER.test(name) ? bytes.toString() : bytes;
}

function listedTypes(headers: RecordHeaders): Map<string, unknown> {
  const bytes = headers.get(TYPES_HEADER);
  const types = bytes && tryParse(bytes);

  return new Map(isObject(types) ? Object.entries(types) : []);
}

function tryParse(bytes: Buffer): unknown {
  try {
    return parseJson(bytes);
  } catch {
    return undefined;
  }
}

import { inspect } from 'node:util';
import { ConfigError } from '../../support/errors.js';
import { describeValue, typeOf } from '../../support/options.js';
import { isShortAscii, viewOf } from './bytes.js';
import { VarintReader } from './varint.js';

/** A header value to write. Strings are written as UTF-8. */
export type HeaderValue = string | Uint8Array | null;

/** Headers to write: an object, with an array of values for a repeated name, or any iterable of pairs. */
export type HeadersInit =
  | Iterable<readonly [name: string, value: HeaderValue | undefined]>
  | Readonly<Record<string, HeaderValue | readonly HeaderValue[] | undefined>>;

export type HeaderPair = readonly [name: string, value: HeaderValue];

type HeaderEntry = [name: string, value: Buffer | null];

/** A record's headers: an ordered list in which a name may repeat, and a value may be null. */
export class RecordHeaders implements Iterable<HeaderEntry> {
  #entries: HeaderEntry[] | undefined;
  #source: Buffer | undefined;
  #position = 0;

  constructor(init?: HeadersInit) {
    if (init !== undefined)
      this.#entries = toHeaderPairs(init).map(([name, value]) => [name, toBuffer(value)]);
  }

  /**
   * Creates headers that are decoded on first use. `position` is where the header count is in `source`.
   *
   * @internal
   */
  static at(source: Buffer, position: number): RecordHeaders {
    const headers = new RecordHeaders();
    headers.#source = source;
    headers.#position = position;
    return headers;
  }

  /**
   * Returns an independent copy, without decoding the headers.
   *
   * @internal
   */
  copy(): RecordHeaders {
    const headers = new RecordHeaders();
    headers.#entries = this.#entries?.slice();

    // If there are no headers, do not keep a reference that would keep the whole Fetch response in memory.
    if (this.#source?.[this.#position] !== 0) headers.#source = this.#source;
    headers.#position = this.#position;
    return headers;
  }

  /**
   * Copies the values, so that later changes to the original buffers do not affect these headers.
   *
   * @internal
   */
  detach(): this {
    this.#entries = this.#list().map(([name, value]) => [name, value && Buffer.from(value)]);
    return this;
  }

  /**
   * The total size of all names and values, computed without decoding them.
   *
   * @internal
   */
  get byteLength(): number {
    if (!this.#entries) return this.#source ? measureEntries(this.#source, this.#position) : 0;
    return this.#entries.reduce(
      (sum, [name, value]) => sum + Buffer.byteLength(name) + (value?.length ?? 0),
      0,
    );
  }

  /** How many headers there are, counting repeats. */
  get size(): number {
    return this.#list().length;
  }

  /** Whether there is a header of this name, even one whose value is null. */
  has(name: string): boolean {
    return this.get(name) !== undefined;
  }

  /** The last value under `name`: null for a null header, undefined if there is none. */
  get(name: string): Buffer | null | undefined {
    if (!this.#entries && this.#source && isShortAscii(name))
      return findValue(this.#source, this.#position, name);
    return this.#list().findLast((entry) => entry[0] === name)?.[1];
  }

  /** Like `get`, but decodes the value as UTF-8. */
  getString(name: string): string | null | undefined {
    const value = this.get(name);
    return value && value.toString();
  }

  /** Every value under `name`, in order. */
  getAll(name: string): (Buffer | null)[] {
    return this.#list().flatMap((entry) => (entry[0] === name ? [entry[1]] : []));
  }

  /** Adds a header at the end, keeping others of the same name. */
  append(name: string, value: HeaderValue): this {
    checkHeader(name, value);
    this.#list().push([name, toBuffer(value)]);
    return this;
  }

  /** Replaces all headers of this name with one. */
  set(name: string, value: HeaderValue): this {
    checkHeader(name, value);
    return this.delete(name).append(name, value);
  }

  /** Removes every header of this name. */
  delete(name: string): this {
    this.#entries = this.#list().filter((entry) => entry[0] !== name);
    return this;
  }

  [Symbol.iterator](): IterableIterator<HeaderEntry> {
    return this.#list().values();
  }

  /** Returns the pairs in order, with each value as text if it is valid UTF-8. */
  toJSON(): [name: string, value: string | Buffer | null][] {
    return this.#list().map(([name, value]) => [name, textIfUtf8(value)]);
  }

  /** @internal */
  [inspect.custom](_depth: number, options: object): string {
    return `RecordHeaders ${inspect(this.toJSON(), options)}`;
  }

  #list(): HeaderEntry[] {
    return (this.#entries ??= this.#source ? decodeEntries(this.#source, this.#position) : []);
  }
}

/** Flattens headers in any accepted form, leaving out those whose value is undefined. */
export function toHeaderPairs(init: HeadersInit): HeaderPair[] {
  if (typeof init !== 'object' || init === null) {
    throw new ConfigError(
      `Headers must be an object or an iterable of [name, value] pairs, but got ${typeOf(init)}.`,
    );
  }

  const pairs: HeaderPair[] = [];

  if (!(Symbol.iterator in init)) {
    for (const name of Object.keys(init)) addPairs(pairs, name, init[name]);
    return pairs;
  }

  for (const entry of init) {
    if (!Array.isArray(entry))
      throw new ConfigError(`A header must be a [name, value] pair, but got ${typeOf(entry)}.`);

    addPairs(pairs, entry[0], entry[1]);
  }

  return pairs;
}

/** Returns text if the bytes are valid UTF-8, and otherwise the bytes, so that printing loses nothing. */
export function textIfUtf8(bytes: Buffer | null): string | Buffer | null {
  if (bytes === null) return null;

  const text = bytes.toString();
  return text.includes('\ufffd') ? bytes : text;
}

export function toBuffer(value: HeaderValue): Buffer | null {
  if (value === null || Buffer.isBuffer(value)) return value;
  return typeof value === 'string'
    ? Buffer.from(value)
    : Buffer.from(value.buffer, value.byteOffset, value.length);
}

export function isBytes(value: unknown): value is Uint8Array {
  // The string tag also identifies a Uint8Array from another realm, as under Jest.
  return (
    value instanceof Uint8Array ||
    (ArrayBuffer.isView(value) && Reflect.get(value, Symbol.toStringTag) === 'Uint8Array')
  );
}

function addPairs(pairs: HeaderPair[], name: unknown, given: unknown): void {
  if (Array.isArray(given)) for (const value of given) pairs.push(checkHeader(name, value));
  else if (given !== undefined) pairs.push(checkHeader(name, given));
}

function checkHeader(name: unknown, value: unknown): HeaderPair {
  if (typeof name !== 'string')
    throw new ConfigError(`A header's name must be a string, but got ${typeOf(name)}.`);
  if (value === null || typeof value === 'string' || isBytes(value)) return [name, value];

  throw new ConfigError(
    `The header ${describeValue(name)} must be a string, bytes or null, but got ${typeOf(value)}. Convert it first.`,
  );
}

/** Looks for one header without decoding the others. */
function findValue(source: Buffer, position: number, asciiName: string): Buffer | null | undefined {
  const reader = new VarintReader(source, position);
  let found: Buffer | null | undefined;

  for (let count = reader.varint(); count > 0; count--) {
    const isWanted = reader.skipBytes() === asciiName.length && endsWith(source, reader.position, asciiName);
    const length = reader.skipBytes();

    if (isWanted) found = length < 0 ? null : viewOf(source, reader.position - length, length);
  }

  return found;
}

function endsWith(bytes: Buffer, end: number, ascii: string): boolean {
  const start = end - ascii.length;

  for (let index = 0; index < ascii.length; index++)
    if (bytes[start + index] !== ascii.charCodeAt(index)) return false;
  return true;
}

function measureEntries(source: Buffer, position: number): number {
  if (source[position] === 0) return 0;

  const reader = new VarintReader(source, position);
  let bytes = 0;

  for (let count = reader.varint(); count > 0; count--)
    bytes += reader.skipBytes() + Math.max(reader.skipBytes(), 0);
  return bytes;
}

function decodeEntries(source: Buffer, position: number): HeaderEntry[] {
  const reader = new VarintReader(source, position);
  const entries: HeaderEntry[] = [];

  for (let count = reader.varint(); count > 0; count--) {
    const nameLength = reader.skipBytes();
    const name = source.toString('utf8', reader.position - nameLength, reader.position);
    const length = reader.skipBytes();

    entries.push([name, length < 0 ? null : viewOf(source, reader.position - length, length)]);
  }

  return entries;
}

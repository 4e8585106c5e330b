import { malformed, type Reader } from '../reader.js';
import type { Writer } from '../writer.js';
import { ZERO_UUID, type PrimitiveKind } from './fields.js';

/** Reads and writes one type in one version of a message. */
export interface Codec<T = unknown> {
  read(reader: Reader): T;
  write(writer: Writer, value: T): void;
  /** Returns a new zero value of the type: 0, false or empty. */
  zero(): T;
}

/** How a value is encoded in one version of a message. */
export interface Layout {
  readonly flexible: boolean;
  readonly nullable: boolean;
}

type Length = Omit<Codec<number>, 'zero'>;

const MAX_STRING_BYTES = 0x7fff;
const NO_BYTES = Buffer.alloc(0);

const int8: Codec<number> = {
  read: (r) => r.int8(),
  write: (w, value) => w.int8(numeric(value)),
  zero: () => 0,
};
const int16: Codec<number> = {
  read: (r) => r.int16(),
  write: (w, value) => w.int16(numeric(value)),
  zero: () => 0,
};
const int32: Codec<number> = {
  read: (r) => r.int32(),
  write: (w, value) => w.int32(numeric(value)),
  zero: () => 0,
};
const int64: Codec<bigint> = { read: (r) => r.int64(), write: (w, value) => w.int64(value), zero: () => 0n };

const bool: Codec<boolean> = {
  read: (reader) => reader.int8() !== 0,
  write: (writer, value) => writer.int8(value ? 1 : 0),
  zero: () => false,
};

const uuid: Codec<string> = {
  read: (reader) => reader.text(16, 'base64url'),
  write(writer, value) {
    if (value.length !== ZERO_UUID.length)
      throw new RangeError(`"${value}" is not 22 characters of base64url`);
    writer.text(value, 16, 'base64url');
  },
  zero: () => ZERO_UUID,
};

/** Flexible versions store a length plus one, so that null, -1, fits an unsigned varint. */
const compactLength: Length = {
  read: (reader) => reader.unsignedVarint() - 1,
  write: (writer, length) => writer.unsignedVarint(length + 1),
};

const fixedWidth = { bool, int8, int16, int32, int64, uuid };

export function primitiveCodec(kind: PrimitiveKind, layout: Layout): Codec {
  if (kind === 'string') return stringCodec(layout);
  if (kind === 'bytes' || kind === 'records') return bytesCodec(layout);
  return fixedWidth[kind];
}

export function arrayCodec(element: Codec, layout: Layout): Codec {
  return lengthPrefixed<unknown[]>(layout, int32, {
    measure: (items) => items.length,
    read(reader, count) {
      reader.require(count);
      reader.elements.spend(count);

      const items: unknown[] = [];
      for (let index = 0; index < count; index++) items.push(element.read(reader));
      return items;
    },
    write(writer, items) {
      for (const item of items) element.write(writer, item);
    },
    zero: () => [],
  });
}

/** A struct that may be null is preceded by one byte: -1 for null, 1 otherwise. */
export function nullableStructCodec(struct: Codec): Codec {
  return {
    read: (reader) => (reader.int8() < 0 ? null : struct.read(reader)),
    write(writer, value) {
      writer.int8(value === null ? -1 : 1);
      if (value !== null) struct.write(writer, value);
    },
    zero: () => struct.zero(),
  };
}

/** Rejects NaN, which Buffer would write as 0, a valid partition number and node id. */
function numeric(value: number): number {
  if (typeof value !== 'number' || Number.isNaN(value)) throw new RangeError('it is not a number');
  return value;
}

function stringCodec(layout: Layout): Codec {
  return lengthPrefixed<string>(layout, int16, {
    measure(text) {
      const length = Buffer.byteLength(text);
      if (length > MAX_STRING_BYTES) throw new RangeError(`${length} bytes is over the limit of 32767`);
      return length;
    },
    read: (reader, length) => reader.text(length),
    write: (writer, text, length) => writer.text(text, length),
    zero: () => '',
  });
}

function bytesCodec(layout: Layout): Codec {
  return lengthPrefixed<Buffer>(layout, int32, {
    measure: (bytes) => bytes.length,
    read: (reader, length) => reader.bytes(length),
    write: (writer, bytes) => writer.bytes(bytes),
    zero: () => NO_BYTES,
  });
}

interface Content<T> {
  measure(value: T): number;
  read(reader: Reader, length: number): T;
  write(writer: Writer, value: T, length: number): void;
  zero(): T;
}

function lengthPrefixed<T>(layout: Layout, classicLength: Length, content: Content<T>): Codec<T | null> {
  const prefix = layout.flexible ? compactLength : classicLength;

  return {
    read(reader) {
      const length = prefix.read(reader);
      if (length >= 0) return content.read(reader, length);
      if (layout.nullable) return null;
      throw malformed('A field that cannot be null is null.');
    },
    write(writer, value) {
      if (value === null) {
        if (!layout.nullable) throw new RangeError('it cannot be null in this version');
        prefix.write(writer, -1);
        return;
      }

      const length = content.measure(value);
      prefix.write(writer, length);
      content.write(writer, value, length);
    },
    zero: () => content.zero(),
  };
}

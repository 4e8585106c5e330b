import { KafkaError } from '../support/errors.js';
import { isBytes } from '../protocol/records/headers.js';
import { describeValue, typeOf } from '../support/options.js';
import { fitsLong, overflowsFloat } from './java.js';
import type { Serde } from './serde.js';

/** UTF-8 text. */
export const string: Serde<string> = {
  serialize(value) {
    if (typeof value !== 'string') throw wrongType('string', 'a string', value);
    return value;
  },
  deserialize: (data) => data.toString(),
};

/** Bytes, unchanged. */
export const bytes: Serde<Buffer> = {
  serialize(value) {
    if (!isBytes(value)) throw wrongType('bytes', 'a Buffer or Uint8Array', value);
    return value;
  },
  deserialize: (data) => data,
};

/** Java's `Short`: two bytes, big-endian. */
export const short = wholeNumber('short', 2);

/** Java's `Integer`: four bytes, big-endian. */
export const integer = wholeNumber('integer', 4);

/** Java's `Long`: eight bytes, big-endian. A number is accepted too, if it is a safe integer. */
export const long: Serde<bigint> = {
  serialize(given: bigint | number) {
    const value = Number.isSafeInteger(given) ? BigInt(given) : given;
    if (typeof value !== 'bigint') throw wrongType('long', 'a bigint', value);
    if (!fitsLong(value)) throw outOfRange('long', '-2^63 to 2^63 - 1');

    const data = Buffer.allocUnsafe(8);
    data.writeBigInt64BE(value);
    return data;
  },
  deserialize: (data) => checkSize('long', 8, data).readBigInt64BE(),
};

/** Java's `Float`: four bytes. A number is rounded to the nearest float, as by `Math.fround`. */
export const float: Serde<number> = {
  serialize(value) {
    if (typeof value !== 'number') throw wrongType('float', 'a number', value);
    if (overflowsFloat(value)) throw outOfRange('float', '-3.4e38 to 3.4e38');

    const data = Buffer.allocUnsafe(4);
    // NaN has many bit patterns. Java's canonical one is written, so that equal keys have equal bytes.
    if (Number.isNaN(value)) data.writeUInt32BE(0x7fc00000);
    else data.writeFloatBE(value);
    return data;
  },
  deserialize: (data) => checkSize('float', 4, data).readFloatBE(),
};

/** Java's `Double`. */
export const double: Serde<number> = {
  serialize(value) {
    if (typeof value !== 'number') throw wrongType('double', 'a number', value);

    const data = Buffer.allocUnsafe(8);
    if (Number.isNaN(value)) data.writeBigUInt64BE(0x7ff8000000000000n);
    else data.writeDoubleBE(value);
    return data;
  },
  deserialize: (data) => checkSize('double', 8, data).readDoubleBE(),
};

/** Java's `Boolean`: one byte, 0 or 1. */
export const boolean: Serde<boolean> = {
  serialize(value) {
    if (typeof value !== 'boolean') throw wrongType('boolean', 'true or false', value);
    return Buffer.of(value ? 1 : 0);
  },
  deserialize(data) {
    const byte = checkSize('boolean', 1, data)[0]!;
    if (byte > 1) throw invalidBytes('boolean', 'a byte of 0 or 1', String(byte));
    return byte === 1;
  },
};

const UUID = /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/i;

/** Java's `UUID`, which Kafka writes as its 36 characters in lower case. */
export const uuid: Serde<string> = {
  serialize(value) {
    if (typeof value === 'string' && UUID.test(value)) return value.toLowerCase();

    throw new KafkaError(
      'INVALID_VALUE',
      `serdes.uuid takes 8-4-4-4-12 hex digits, as from randomUUID(), but got ${describeValue(value)}.`,
    );
  },
  deserialize(data) {
    const text = checkSize('uuid', 36, data).toString();
    if (!UUID.test(text)) throw invalidBytes('uuid', '8-4-4-4-12 hex digits', 'other text');
    return text.toLowerCase();
  },
};

function wholeNumber(name: string, size: number): Serde<number> {
  const limit = 2 ** (size * 8 - 1);

  return {
    serialize(value) {
      if (typeof value !== 'number') throw wrongType(name, 'a number', value);
      if (!Number.isInteger(value) || value < -limit || value >= limit) {
        throw new KafkaError(
          'INVALID_VALUE',
          `serdes.${name} takes a whole number from ${-limit} to ${limit - 1}, but got ${value}.`,
        );
      }

      const data = Buffer.allocUnsafe(size);
      data.writeIntBE(value, 0, size);
      return data;
    },
    deserialize: (data) => checkSize(name, size, data).readIntBE(0, size),
  };
}

function checkSize(serde: string, size: number, data: Buffer): Buffer {
  if (data.length !== size)
    throw invalidBytes(serde, size === 1 ? '1 byte' : `${size} bytes`, String(data.length));
  return data;
}

function invalidBytes(serde: string, expected: string, got: string): KafkaError {
  return new KafkaError(
    'INVALID_VALUE',
    `serdes.${serde} reads ${expected}, but got ${got}. Use the serde that the record was written with.`,
  );
}

function outOfRange(serde: string, range: string): KafkaError {
  return new KafkaError('INVALID_VALUE', `serdes.${serde} holds ${range}, and the value is outside that.`);
}

function wrongType(serde: string, expected: string, value: unknown): KafkaError {
  return new KafkaError('INVALID_VALUE', `serdes.${serde} takes ${expected}, but got ${typeOf(value)}.`);
}

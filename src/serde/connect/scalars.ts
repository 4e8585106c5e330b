/**
 * Converts each of Connect's scalar types between a value and its form in a payload. A conversion returns undefined if
 * its input is not valid for the type.
 */
import { isBytes, toBuffer } from '../../protocol/records/headers.js';
import { fitsLong, overflowsFloat } from '../java.js';
import { decimalFromBytes, decimalFromText, decimalToBytes } from './decimal.js';
import { scaleOf, type ConnectSchema, type logicalTypeOf } from './schema.js';

interface ScalarCodec {
  /** Describes a valid value, for the error message "… must be <expected>". */
  readonly expected: string;
  encode(value: unknown, schema: ConnectSchema): unknown;
  decode(payload: unknown, schema: ConnectSchema, exactJson: () => unknown): unknown;
}

type ScalarType = Exclude<ReturnType<typeof logicalTypeOf>, 'array' | 'map' | 'struct'>;

const DAY_MS = 86_400_000;
const NOT_FINITE = new Set<unknown>(['NaN', 'Infinity', '-Infinity']);

function unchanged(expected: string, fits: (value: unknown) => boolean): ScalarCodec {
  const convert = (value: unknown): unknown => (fits(value) ? value : undefined);
  return { expected, encode: convert, decode: convert };
}

function wholeNumber(bits: number): ScalarCodec {
  const limit = 2 ** (bits - 1);

  return unchanged(
    `a whole number from ${-limit} to ${limit - 1}`,
    (value) => typeof value === 'number' && Number.isInteger(value) && value >= -limit && value < limit,
  );
}

function floating(expected: string, overflows: (value: number) => boolean): ScalarCodec {
  return {
    expected,
    // NaN and the infinities are not written. Jackson writes them as strings, but Connect reads those as 0.
    encode: (value) => (Number.isFinite(value) && !overflows(value as number) ? value : undefined),
    decode: (payload) => (isNumeric(payload) || NOT_FINITE.has(payload) ? Number(payload) : undefined),
  };
}

function toLong(value: unknown): bigint | undefined {
  if (Number.isSafeInteger(value)) return BigInt(value as number);
  return typeof value === 'bigint' && fitsLong(value) ? value : undefined;
}

function instant(expected: string, unitMs: number): ScalarCodec {
  return {
    expected,
    encode: (value) =>
      value instanceof Date && value.getTime() % unitMs === 0 ? value.getTime() / unitMs : undefined,
    decode(payload) {
      const date = new Date(Number.isInteger(payload) ? (payload as number) * unitMs : NaN);
      return Number.isNaN(date.getTime()) ? undefined : date;
    },
  };
}

function fromBase64(payload: unknown): Buffer | undefined {
  return typeof payload === 'string' && /^[A-Za-z\d+/]*={0,2}$/.test(payload)
    ? Buffer.from(payload, 'base64')
    : undefined;
}

function isNumeric(value: unknown): value is number | bigint {
  return typeof value === 'number' || typeof value === 'bigint';
}

export const SCALAR_CODECS: Readonly<Record<ScalarType, ScalarCodec>> = {
  boolean: unchanged('true or false', (value) => typeof value === 'boolean'),
  string: unchanged('a string', (value) => typeof value === 'string'),
  int8: wholeNumber(8),
  int16: wholeNumber(16),
  int32: wholeNumber(32),
  int64: { expected: 'a bigint of 64 bits, or a safe integer', encode: toLong, decode: toLong },
  float: floating('a finite number that a float can hold', overflowsFloat),
  double: floating('a finite number', () => false),
  date: instant('a Date at midnight UTC', DAY_MS),
  timestamp: instant('a valid Date', 1),

  bytes: {
    expected: 'a Buffer or Uint8Array',
    encode: (value) => (isBytes(value) ? toBuffer(value)!.toString('base64') : undefined),
    decode: fromBase64,
  },

  decimal: {
    expected: "a decimal such as '12.50', with no more decimals than its scale",
    encode: (value, schema) =>
      typeof value === 'string' || isNumeric(value)
        ? decimalToBytes(String(value), scaleOf(schema))?.toString('base64')
        : undefined,

    decode(payload, schema, exactJson) {
      if (isNumeric(payload)) return decimalFromText(String(exactJson()), scaleOf(schema));

      const bytes = fromBase64(payload);
      return bytes && decimalFromBytes(bytes, scaleOf(schema));
    },
  },
};

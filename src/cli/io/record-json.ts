/** The JSON form of a record, which `consume --json` writes and `produce --json` reads. */
import { isUtf8 } from 'node:buffer';
import type { ProducerRecord, RawData } from '../../client/producer/types.js';
import { ShareRecord } from '../../client/share/share-record.js';
import { messageOf } from '../../support/errors.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import { isObject } from '../../support/options.js';
import { UsageError } from './exit.js';

export interface RecordContent extends Omit<ProducerRecord, 'topic'> {
  readonly headers: [name: string, value: RawData | null][];
}

const FIELDS = ['topic', 'partition', 'offset', 'timestamp', 'key', 'value', 'headers', 'deliveryCount'];
const ADVICE = 'A line looks like {"key":"k","value":"v"}. To send each line as it is, leave out --json.';

export function toRecordJson(record: ConsumerRecord): object {
  const { topic, partition, offset, timestamp, key, value, headers } = record;

  return {
    topic,
    partition,
    offset: `${offset}`,
    timestamp,
    key: fromBytes(key),
    value: fromBytes(value),
    headers: Array.from(headers, ([name, bytes]) => [name, fromBytes(bytes)]),
    deliveryCount: record instanceof ShareRecord ? record.deliveryCount : undefined,
  };
}

/** Parses one line. The message of a `UsageError` that it throws is printed after "Line 3 ". */
export function fromRecordJson(line: Buffer): RecordContent {
  const json = parse(line);
  if (!isObject(json) || !('value' in json)) throw new UsageError(`has no "value". ${ADVICE}`);

  const unknown = Object.keys(json).find((field) => !FIELDS.includes(field));
  if (unknown !== undefined) throw new UsageError(`has the unknown field "${unknown}". ${ADVICE}`);

  return {
    key: toData(json.key),
    value: toData(json.value),
    headers: toHeaders(json.headers ?? []),
    partition: toWholeNumber('partition', json.partition),
    timestamp: toWholeNumber('timestamp', json.timestamp),
  };
}

function fromBytes(bytes: Buffer | null): string | { base64: string } | null {
  return bytes && (isUtf8(bytes) ? bytes.toString() : { base64: bytes.toString('base64') });
}

function parse(line: Buffer): unknown {
  if (!isUtf8(line))
    throw new UsageError('is not UTF-8. Save the file as UTF-8, and give bytes as {"base64":"…"}.');

  try {
    return JSON.parse(line.toString());
  } catch (error) {
    throw new UsageError(`is not JSON: ${messageOf(error)}. ${ADVICE}`);
  }
}

function toData(json: unknown): RawData | null {
  if (json === null || json === undefined) return null;
  if (typeof json === 'string') return json;

  const isBytes = isObject(json) && typeof json.base64 === 'string' && Object.keys(json).length === 1;
  return isBytes ? fromBase64(json.base64 as string) : JSON.stringify(json, rejectUnsafeNumber);
}

/** Validates the text first, because `Buffer.from` silently skips invalid characters. */
function fromBase64(text: string): Buffer {
  if (/^[\w+/-]*={0,2}$/.test(text) && text.length % 4 !== 1) return Buffer.from(text, 'base64');
  throw new UsageError('has a "base64" that is not Base64.');
}

function rejectUnsafeNumber(_key: string, value: unknown): unknown {
  if (typeof value !== 'number' || Math.abs(value) <= Number.MAX_SAFE_INTEGER) return value;
  throw new UsageError('has a number that would be rounded. Put the key or value that holds it in a string.');
}

function toHeaders(json: unknown): [string, RawData | null][] {
  const pairs: unknown = isObject(json) ? Object.entries(json) : json;
  const isPair = (item: unknown): item is [string, unknown] =>
    Array.isArray(item) && item.length === 2 && typeof item[0] === 'string';

  if (Array.isArray(pairs) && pairs.every(isPair)) return pairs.map(([name, value]) => [name, toData(value)]);
  throw new UsageError('has "headers" that are neither {"name":"value"} nor [["name","value"]].');
}

/** Reads an optional partition or timestamp. As in Kafka, -1 means that there is none. */
function toWholeNumber(field: string, json: unknown): number | undefined {
  if (json === undefined || json === null || json === -1) return undefined;
  if (typeof json === 'number' && Number.isSafeInteger(json) && json >= 0) return json;

  throw new UsageError(`has a "${field}" that is not a whole number from 0.`);
}

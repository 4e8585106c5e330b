/** The headers that Spring for Apache Kafka puts on dead letters and retries, byte for byte. */
import { messageOf } from '../../support/errors.js';
import { DeserializationError } from '../../client/consumer/errors.js';
import { RecordHeaders } from '../../protocol/records/headers.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import { ownMessageOf, UNINSPECTABLE } from '../errors/safe-error.js';

const DEAD_LETTER_PREFIX = 'kafka_dlt-';
const RETRY_PREFIX = 'kafka_';
const GROUP = 'kafka_dlt-original-consumer-group';
const ATTEMPTS = 'retry_topic-attempts';
const BACK_OFF_TIMESTAMP = 'retry_topic-backoff-timestamp';
const ORIGINAL_TIMESTAMP = 'retry_topic-original-timestamp';

/** Ours, and not Spring's. It is on a record that failed before the listener's filter had let it through. */
const UNFILTERED = 'retry_topic-unfiltered';

const FAILURE_HEADER = /^(kafka_(dlt-)?(original-|(key-)?exception-)|retry_topic-)/;
const RETRY_HISTORY_HEADER = /^(kafka_original-|retry_topic-)/;
const STACK_HEADER = /^kafka_(dlt-)?(key-)?exception-stacktrace$/;

/** These keep a record that fails again and again from outgrowing its topic. */
const MAX_VALUES_PER_HEADER = 16;
const MAX_MESSAGE_LENGTH = 1000;
const MAX_STACK_LENGTH = 4000;

const MAX_INT64 = 2n ** 63n - 1n;

export interface RecordFailure {
  readonly record: ConsumerRecord;
  readonly error: unknown;
  readonly groupId: string | undefined;
}

/** The origin is added at each failure, and the exception replaced. */
export function deadLetterHeaders(failure: RecordFailure): RecordHeaders {
  const headers = new RecordHeaders(failure.record.headers);

  for (const [name, value] of originHeadersOf(failure, DEAD_LETTER_PREFIX))
    appendBounded(headers, name, value);
  setExceptionHeaders(headers, DEAD_LETTER_PREFIX, failure.error);
  return headers;
}

/** A record's step to a retry topic, or from one to the dead letters. */
export interface RetryStep {
  readonly attempts: number;
  readonly retryAt: number;
  /** Whether the record has failed in the listener's own topic. */
  readonly isFromMainTopic: boolean;
  readonly isUnfiltered: boolean;
}

/** For retry topics and their dead letters. The origin is written at the first hop. */
export function retryHeaders(
  failure: RecordFailure,
  { attempts, retryAt, isFromMainTopic, isUnfiltered }: RetryStep,
): RecordHeaders {
  const { record } = failure;

  // A service upstream may have passed on the headers of a record that it retried. They say nothing about this one.
  const isStale = (name: string): boolean =>
    isFromMainTopic ? RETRY_HISTORY_HEADER.test(name) : name === UNFILTERED;
  const headers = new RecordHeaders([...record.headers].filter(([name]) => !isStale(name)));

  for (const [name, value] of originHeadersOf(failure, RETRY_PREFIX))
    if (isFromMainTopic || !headers.has(name)) appendBounded(headers, name, value);

  if (isUnfiltered) headers.append(UNFILTERED, 'true');
  setExceptionHeaders(headers, RETRY_PREFIX, failure.error);

  appendBounded(
    headers,
    ORIGINAL_TIMESTAMP,
    headers.get(ORIGINAL_TIMESTAMP) ?? bigIntegerBytes(record.timestamp),
  );
  appendBounded(headers, ATTEMPTS, int32(attempts + 1));
  appendBounded(headers, BACK_OFF_TIMESTAMP, bigIntegerBytes(retryAt));
  return headers;
}

/** How often a record from a retry topic has been tried. */
export function attemptsBefore({ headers }: ConsumerRecord): number {
  const next = headers.get(ATTEMPTS);
  return next?.length === 4 || next?.length === 1 ? Math.max(1, next.readIntBE(0, next.length) - 1) : 1;
}

/** When a record from a retry topic may be tried; 0 if it does not say. */
export function backOffTimestampOf({ headers }: ConsumerRecord): number {
  const time = headers.get(BACK_OFF_TIMESTAMP);
  const isTime = time && time.length > 0 && time.length <= 8 && time[0]! < 0x80;
  return isTime ? Number(BigInt(`0x${time.toString('hex')}`)) : 0;
}

/** The group in which a dead letter last failed. */
export function failedGroupOf({ headers }: ConsumerRecord): string | null | undefined {
  return headers.getString(GROUP);
}

/** Whether a record from a retry topic has been through the listener's filter. */
export function isFilteredAlready({ headers }: ConsumerRecord): boolean {
  return headers.has(ATTEMPTS) && !headers.has(UNFILTERED);
}

/** Where a record last failed. If it has both sets of headers, that is in the one which was written last. */
export function sourceOf(
  headers: RecordHeaders,
): { topic: string; partition: number | undefined } | undefined {
  const names = Array.from(headers, ([name]) => name);
  const lastIndexOf = (prefix: string): number => names.lastIndexOf(`${prefix}original-topic`);

  const prefix =
    lastIndexOf(DEAD_LETTER_PREFIX) > lastIndexOf(RETRY_PREFIX) ? DEAD_LETTER_PREFIX : RETRY_PREFIX;
  const topic = headers.getString(`${prefix}original-topic`);
  const partition = headers.get(`${prefix}original-partition`);

  return topic
    ? { topic, partition: partition?.length === 4 ? partition.readInt32BE() : undefined }
    : undefined;
}

export function withoutFailureHeaders({ headers }: ConsumerRecord): RecordHeaders {
  return new RecordHeaders([...headers].filter(([name]) => !FAILURE_HEADER.test(name)));
}

export function withoutStackTraces(headers: RecordHeaders): RecordHeaders {
  return new RecordHeaders([...headers].filter(([name]) => !STACK_HEADER.test(name)));
}

function originHeadersOf(
  { record, groupId }: RecordFailure,
  prefix: string,
): [name: string, value: string | Buffer][] {
  const origin: [string, string | Buffer][] = [
    [`${prefix}original-topic`, record.topic],
    [`${prefix}original-partition`, int32(record.partition)],
    [`${prefix}original-offset`, int64(record.offset)],
    [`${prefix}original-timestamp`, int64(BigInt(record.timestamp))],
    [`${prefix}original-timestamp-type`, record.timestampType],
  ];

  return groupId === undefined ? origin : [...origin, [GROUP, groupId]];
}

function setExceptionHeaders(headers: RecordHeaders, prefix: string, error: unknown): void {
  const isKey = error instanceof DeserializationError && error.isKey;
  const name = `${prefix}${isKey ? 'key-' : ''}exception`;
  const { type, causeType, stack } = detailsOf(error);

  for (const [stale] of Array.from(headers)) {
    if (stale.startsWith(`${prefix}exception-`) || stale.startsWith(`${prefix}key-exception-`))
      headers.delete(stale);
  }

  headers.append(`${name}-fqcn`, type);
  if (causeType !== undefined) headers.append(`${prefix}exception-cause-fqcn`, causeType);
  headers.append(`${name}-message`, ownMessageOf(error).slice(0, MAX_MESSAGE_LENGTH));
  headers.append(`${name}-stacktrace`, stack.slice(0, MAX_STACK_LENGTH));
}

/** A getter of the error that throws must not keep its record from being forwarded. */
function detailsOf(error: unknown): { type: string; causeType?: string | undefined; stack: string } {
  try {
    const cause = error instanceof Error ? error.cause : undefined;
    return {
      type: classOf(error),
      causeType: cause === undefined ? undefined : classOf(cause),
      stack: stackOf(error),
    };
  } catch {
    return { type: 'Error', stack: UNINSPECTABLE };
  }
}

function classOf(error: unknown): string {
  return (error instanceof Error ? error.constructor.name || error.name : typeof error).slice(
    0,
    MAX_MESSAGE_LENGTH,
  );
}

/** An error's other properties stay out: those of HTTP clients often hold credentials. */
function stackOf(error: unknown, depth = 0): string {
  if (!(error instanceof Error)) return messageOf(error);

  // An AggregateError, as of a refused connection, has its reason only in its inner errors.
  const stack = (error.message ? '' : `${messageOf(error)}\n`) + String(error.stack ?? error.message);
  return error.cause === undefined || depth >= 5
    ? stack
    : `${stack}\nCaused by: ${stackOf(error.cause, depth + 1)}`;
}

function appendBounded(headers: RecordHeaders, name: string, value: string | Buffer): void {
  const earlier = headers.getAll(name);

  if (earlier.length >= MAX_VALUES_PER_HEADER) {
    headers.delete(name);
    for (const kept of [earlier[0]!, ...earlier.slice(2 - MAX_VALUES_PER_HEADER)]) headers.append(name, kept);
  }

  headers.append(name, value);
}

function int32(value: number): Buffer {
  return int64(BigInt(value)).subarray(4);
}

/** A producer may give any timestamp, and as a number Java's Long.MAX_VALUE rounds up to one more. */
function int64(value: bigint): Buffer {
  const bytes = Buffer.alloc(8);
  bytes.writeBigInt64BE(value > MAX_INT64 ? MAX_INT64 : BigInt.asIntN(64, value));
  return bytes;
}

/** As Java's `BigInteger.toByteArray` writes it. */
function bigIntegerBytes(value: number): Buffer {
  const bytes = int64(BigInt(value));
  let start = 0;

  while (start < 7 && bytes.readInt8(start) === bytes.readInt8(start + 1) >> 7) start++;
  return bytes.subarray(start);
}

/**
 * Writes and reads the headers of dead letters and retry records. The format is that of Spring for Apache Kafka, byte
 * for byte.
 */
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

/** Specific to klamm. It marks a record that failed before it had passed the listener's filter. */
const UNFILTERED = 'retry_topic-unfiltered';

/** Specific to klamm. It has the time of a record's first failure, and is written only with `giveUpAfterMs`. */
const FIRST_FAILURE_TIMESTAMP = 'retry_topic-first-failure-timestamp';

const FAILURE_HEADER = /^(kafka_(dlt-)?(original-|(key-)?exception-)|retry_topic-)/;
const RETRY_HISTORY_HEADER = /^(kafka_original-|retry_topic-)/;
const STACK_HEADER = /^kafka_(dlt-)?(key-)?exception-stacktrace$/;

/** These limits keep a record that fails repeatedly from outgrowing its topic's maximum message size. */
const MAX_VALUES_PER_HEADER = 16;
const MAX_MESSAGE_LENGTH = 1000;
const MAX_STACK_LENGTH = 4000;

const MAX_INT64 = 2n ** 63n - 1n;

export interface RecordFailure {
  readonly record: ConsumerRecord;
  readonly error: unknown;
  readonly groupId: string | undefined;
}

/**
 * Returns the headers for a dead letter. Each failure appends its `original-*` headers, and replaces the `exception-*`
 * headers.
 */
export function deadLetterHeaders(failure: RecordFailure): RecordHeaders {
  const headers = new RecordHeaders(failure.record.headers);

  for (const [name, value] of originHeadersOf(failure, DEAD_LETTER_PREFIX))
    appendBounded(headers, name, value);
  setExceptionHeaders(headers, DEAD_LETTER_PREFIX, failure.error);
  return headers;
}

/** Describes the forwarding of a record to a retry topic, or from a retry topic to the dead-letter topic. */
export interface RetryStep {
  readonly attempts: number;
  readonly retryAt: number;
  readonly firstFailedAt?: number | undefined;
  /** Whether the record failed in the listener's main topic, rather than in a retry topic. */
  readonly isFromMainTopic: boolean;
  readonly isUnfiltered: boolean;
}

/**
 * Returns the headers for a record of a listener with retry topics. The `original-*` headers are written when the
 * record leaves the main topic.
 */
export function retryHeaders(
  failure: RecordFailure,
  { attempts, retryAt, firstFailedAt, isFromMainTopic, isUnfiltered }: RetryStep,
): RecordHeaders {
  const { record } = failure;

  // An upstream service may have copied the retry headers of a record that it retried. They do not apply to this
  // record.
  const isStale = (name: string): boolean =>
    isFromMainTopic ? RETRY_HISTORY_HEADER.test(name) : name === UNFILTERED;
  const headers = new RecordHeaders([...record.headers].filter(([name]) => !isStale(name)));

  for (const [name, value] of originHeadersOf(failure, RETRY_PREFIX))
    if (isFromMainTopic || !headers.has(name)) appendBounded(headers, name, value);

  if (isUnfiltered) headers.append(UNFILTERED, 'true');
  if (firstFailedAt !== undefined && !headers.has(FIRST_FAILURE_TIMESTAMP))
    headers.append(FIRST_FAILURE_TIMESTAMP, bigIntegerBytes(firstFailedAt));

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

/** Returns how many attempts a record from a retry topic has had. */
export function attemptsBefore({ headers }: ConsumerRecord): number {
  const next = headers.get(ATTEMPTS);
  return next?.length === 4 || next?.length === 1 ? Math.max(1, next.readIntBE(0, next.length) - 1) : 1;
}

/**
 * Returns the time, in epoch milliseconds, from which a record from a retry topic may be handled. It is 0 if the header
 * is missing or invalid.
 */
export function backOffTimestampOf({ headers }: ConsumerRecord): number {
  return toTime(headers.get(BACK_OFF_TIMESTAMP)) ?? 0;
}

/**
 * Returns when a record from a retry topic first failed, in epoch milliseconds. If it was forwarded without that header,
 * as by Spring, the time at which its first retry was due is the closest that is known.
 */
export function firstFailureTimeOf({ headers }: ConsumerRecord): number | undefined {
  return toTime(headers.get(FIRST_FAILURE_TIMESTAMP)) ?? toTime(headers.getAll(BACK_OFF_TIMESTAMP)[0]);
}

/** Returns the group in which a dead letter last failed. */
export function failedGroupOf({ headers }: ConsumerRecord): string | null | undefined {
  return headers.getString(GROUP);
}

/** Whether a record from a retry topic has already passed the listener's filter. */
export function hasAlreadyPassedFilter({ headers }: ConsumerRecord): boolean {
  return headers.has(ATTEMPTS) && !headers.has(UNFILTERED);
}

/**
 * Returns the topic and partition in which a record last failed. If it has both retry and dead-letter headers, the set
 * that was written last applies.
 */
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

/** Catches errors from the error's own getters, which must not prevent the record from being forwarded. */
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

/**
 * Returns the stack traces of the error and its causes. Other properties are left out, because those of HTTP client
 * errors often hold credentials.
 */
function stackOf(error: unknown, depth = 0): string {
  if (!(error instanceof Error)) return messageOf(error);

  // An AggregateError, such as that of a refused connection, has its message only in its inner errors.
  const stack = (error.message ? '' : `${messageOf(error)}\n`) + String(error.stack ?? error.message);
  return error.cause === undefined || depth >= 5
    ? stack
    : `${stack}\nCaused by: ${stackOf(error.cause, depth + 1)}`;
}

/** Appends a header. At the limit, it keeps the first value and the most recent ones. */
function appendBounded(headers: RecordHeaders, name: string, value: string | Buffer): void {
  const earlier = headers.getAll(name);

  if (earlier.length >= MAX_VALUES_PER_HEADER) {
    headers.delete(name);
    for (const kept of [earlier[0]!, ...earlier.slice(2 - MAX_VALUES_PER_HEADER)]) headers.append(name, kept);
  }

  headers.append(name, value);
}

function toTime(bytes: Buffer | null | undefined): number | undefined {
  const isTime = bytes && bytes.length > 0 && bytes.length <= 8 && bytes[0]! < 0x80;
  return isTime ? Number(BigInt(`0x${bytes.toString('hex')}`)) : undefined;
}

function int32(value: number): Buffer {
  return int64(BigInt(value)).subarray(4);
}

/**
 * Clamps to the int64 range: a producer may set any timestamp, and Java's Long.MAX_VALUE rounds up to 2^63 as a number.
 */
function int64(value: bigint): Buffer {
  const bytes = Buffer.alloc(8);
  bytes.writeBigInt64BE(value > MAX_INT64 ? MAX_INT64 : BigInt.asIntN(64, value));
  return bytes;
}

/** Encodes in the fewest two's-complement bytes, like Java's `BigInteger.toByteArray`. */
function bigIntegerBytes(value: number): Buffer {
  const bytes = int64(BigInt(value));
  let start = 0;

  while (start < 7 && bytes.readInt8(start) === bytes.readInt8(start + 1) >> 7) start++;
  return bytes.subarray(start);
}

/** Serdes that wrap another one to add retries, a fallback or validation when reading. Writing is unchanged. */
import { ConfigError, isRetriable } from '../../support/errors.js';
import { sleep, type MaybePromise } from '../../support/async.js';
import { requireSync } from '../../support/callbacks.js';
import {
  aFunction,
  anInteger,
  aSignal,
  checkOptions,
  rule,
  typeOf,
  type Rule,
} from '../../support/options.js';
import type { DeserializerOutput } from './delegate-serde.js';
import { andThen, tryCatch } from '../maybe-async.js';
import { aDeserializer, aSerializer } from '../serde.js';
import type { Deserializer, SerdeContext, Serializer } from '../serde.js';
import { aStandardSchema, validate, type StandardSchema } from '../standard-schema.js';

/** A key or value that could not be deserialized. */
export interface DeserializationFailure extends SerdeContext {
  /** The error of the deserializer's last attempt. */
  readonly error: unknown;
  /** The bytes that could not be deserialized. */
  readonly bytes: Buffer;
}

/** The options of `serdes.retrying()`. */
export interface RetryingSerdeOptions<Recovered = unknown> {
  /** The number of attempts, including the first. 3 by default. */
  attempts?: number;

  /** The back-off before the second attempt. 100 by default. */
  delayMs?: number;

  /** The factor by which the back-off grows after each attempt. 1 by default. */
  multiplier?: number;

  /** The longest back-off. 30,000 by default. */
  maxDelayMs?: number;

  /** Whether to retry after an error. By default every error is retried. */
  retryable?: (error: unknown) => boolean;

  /**
   * Returns a value to use after the last attempt has failed. Without it, the last error is thrown. It is not called
   * for a retriable `KafkaError`, which is always thrown.
   */
  recover?: (failure: DeserializationFailure) => Recovered | Promise<Recovered>;

  /** Ends the back-off, for example at shutdown. The record then fails, and `recover` is not called. */
  signal?: AbortSignal;
}

/** A deserializer of `T`, which is also a serializer if `Inner` is one. */
type WrappedSerde<Inner, T> = Deserializer<T> &
  (Inner extends Serializer<infer In> ? Serializer<In> : unknown);

const RETRYING_RULES = {
  attempts: anInteger(1),
  delayMs: anInteger(),
  multiplier: rule('a number from 1', (value) => Number.isFinite(value) && (value as number) >= 1),
  maxDelayMs: anInteger(),
  retryable: aFunction,
  recover: aFunction,
  signal: aSignal,
};

/**
 * Retries a deserializer that fails, such as one that calls a schema registry.
 *
 * @example
 * ```ts
 * const value = serdes.retrying(avro, { attempts: 5, delayMs: 200, multiplier: 2 });
 * ```
 */
export function retrying<Inner extends Deserializer<unknown>, Recovered = never>(
  inner: Inner,
  options: RetryingSerdeOptions<Recovered> = {},
): NoInfer<WrappedSerde<Inner, DeserializerOutput<Inner> | Recovered>> {
  checkArgument('serdes.retrying()', 'first', inner, aDeserializer);
  checkOptions('serdes.retrying()', options, RETRYING_RULES);

  const {
    attempts = 3,
    delayMs = 100,
    multiplier = 1,
    maxDelayMs = 30_000,
    retryable,
    recover,
    signal,
  } = options;

  const isRetryable = (error: unknown): boolean => requireSync('retryable', retryable?.(error)) ?? true;

  async function retry(firstError: unknown, bytes: Buffer, context: SerdeContext): Promise<unknown> {
    let error = firstError;
    let delay = delayMs;

    for (let attempt = 1; attempt < attempts && isRetryable(error); attempt++) {
      await sleep(Math.min(delay, maxDelayMs), signal).catch((reason: unknown) => {
        // Keep a retriable error. Throwing the abort reason would make an outage look like an invalid record.
        throw isRetriable(error) ? error : reason;
      });
      delay *= multiplier;

      try {
        return await inner.deserialize(bytes, context);
      } catch (thrown) {
        error = thrown;
      }
    }

    if (!recover || isRetriable(error)) throw error;
    return recover(failureOf(error, bytes, context));
  }

  return wrap(inner, (bytes, context) =>
    tryCatch(
      () => inner.deserialize(bytes, context),
      (error) => retry(error, bytes, context),
    ),
  );
}

/**
 * Uses the result of `fallback` for a key or value that cannot be deserialized. If `fallback` throws too, the record
 * fails. A retriable `KafkaError`, such as a schema registry outage, is rethrown, because the record may be valid.
 *
 * @example
 * ```ts
 * const value = serdes.withFallback(serdes.json<Order>(), ({ bytes, error }) => new BadOrder(bytes, error));
 * ```
 */
export function withFallback<Inner extends Deserializer<unknown>, Fallback>(
  inner: Inner,
  fallback: (failure: DeserializationFailure) => Fallback | Promise<Fallback>,
): NoInfer<WrappedSerde<Inner, DeserializerOutput<Inner> | Fallback>> {
  checkArgument('serdes.withFallback()', 'first', inner, aDeserializer);
  checkArgument('serdes.withFallback()', 'second', fallback, aFunction);

  return wrap(inner, (bytes, context) =>
    tryCatch(
      () => inner.deserialize(bytes, context),
      (error) => {
        if (isRetriable(error)) throw error;
        return fallback(failureOf(error, bytes, context));
      },
    ),
  );
}

/**
 * Validates each value that a serde reads with a Standard Schema, and returns the schema's output.
 *
 * @example
 * ```ts
 * import { z } from 'zod';
 *
 * const key = serdes.validated(serdes.string, z.string().startsWith('customer-'));
 * ```
 */
export function validated<Inner extends Deserializer<unknown>, T>(
  inner: Inner,
  schema: StandardSchema<T>,
): NoInfer<WrappedSerde<Inner, T>> {
  checkArgument('serdes.validated()', 'first', inner, aDeserializer);
  checkArgument('serdes.validated()', 'second', schema, aStandardSchema);

  return wrap(inner, (bytes, context) =>
    andThen(inner.deserialize(bytes, context), (value) => validate(schema, value)),
  );
}

function wrap<Inner, T>(
  inner: Inner,
  deserialize: (bytes: Buffer, context: SerdeContext) => MaybePromise<unknown>,
): WrappedSerde<Inner, T> {
  const writer = aSerializer.accepts(inner) ? (inner as Serializer<unknown>) : undefined;
  return { deserialize, ...(writer && { serialize: writer.serialize.bind(writer) }) } as WrappedSerde<
    Inner,
    T
  >;
}

function failureOf(
  error: unknown,
  bytes: Buffer,
  { topic, headers, isKey }: SerdeContext,
): DeserializationFailure {
  return { error, bytes, topic, headers, isKey };
}

function checkArgument(owner: string, position: string, value: unknown, expectation: Rule): void {
  if (expectation.accepts(value)) return;

  throw new ConfigError(
    `The ${position} argument of ${owner} must be ${expectation.expected}, but got ${typeOf(value)}.`,
  );
}

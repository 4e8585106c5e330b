/** Serdes that add to how another one reads, and leave its writing as it is. */
import { ConfigError, isRetriable } from '../support/errors.js';
import { sleep, type MaybePromise } from '../support/async.js';
import { requireSync } from '../support/callbacks.js';
import { aFunction, anInteger, aSignal, checkOptions, rule, typeOf, type Rule } from '../support/options.js';
import type { Read } from './delegation/delegate.js';
import { andThen, orElse } from './maybe-async.js';
import { aDeserializer, aSerializer } from './serde.js';
import type { Deserializer, SerdeContext, Serializer } from './serde.js';
import { aStandardSchema, validate, type StandardSchema } from './standard-schema.js';

/** A key or value that could not be read. */
export interface DeserializationFailure extends SerdeContext {
  /** What the deserializer threw last. */
  readonly error: unknown;
  /** What could not be read. */
  readonly bytes: Buffer;
}

/** The options of `serdes.retrying()`. */
export interface RetryingSerdeOptions<Recovered = unknown> {
  /** How many times to try in all. 3 by default. */
  attempts?: number;

  /** The wait before the second try. 100 by default. */
  delayMs?: number;

  /** What each further wait is multiplied by. 1 by default. */
  multiplier?: number;

  /** The longest wait. 30,000 by default. */
  maxDelayMs?: number;

  /** Whether an error is worth another try. By default every one is. */
  retryable?: (error: unknown) => boolean;

  /** Gives a value once the tries are over. Without it, or if it is a retriable `KafkaError`, the last error is thrown. */
  recover?: (failure: DeserializationFailure) => Recovered | Promise<Recovered>;

  /** Ends the waiting, as at shutdown. The record then fails, and `recover` is not called. */
  signal?: AbortSignal;
}

/** Reads a `T`, and writes if `Inner` does. */
type Wrapped<Inner, T> = Deserializer<T> & (Inner extends Serializer<infer In> ? Serializer<In> : unknown);

const RETRYING_RULES = {
  attempts: anInteger(1),
  delayMs: anInteger(),
  multiplier: rule('a number from 1', (value) => Number.isFinite(value) && (value as number) >= 1),
  maxDelayMs: anInteger(),
  retryable: aFunction,
  recover: aFunction,
  signal: aSignal,
};

/** Tries again when a deserializer fails, as one that asks a schema registry may. */
export function retrying<Inner extends Deserializer<unknown>, Recovered = never>(
  inner: Inner,
  options: RetryingSerdeOptions<Recovered> = {},
): NoInfer<Wrapped<Inner, Read<Inner> | Recovered>> {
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
        // The signal's reason would make an outage look like a fault of the record.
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
    orElse(
      () => inner.deserialize(bytes, context),
      (error) => retry(error, bytes, context),
    ),
  );
}

/**
 * Gives what `fallback` returns for a record that cannot be read. If that throws too, the record fails.
 * A retriable `KafkaError`, such as a schema registry's outage, is no fault of the record and is passed on.
 */
export function withFallback<Inner extends Deserializer<unknown>, Fallback>(
  inner: Inner,
  fallback: (failure: DeserializationFailure) => Fallback | Promise<Fallback>,
): NoInfer<Wrapped<Inner, Read<Inner> | Fallback>> {
  checkArgument('serdes.withFallback()', 'first', inner, aDeserializer);
  checkArgument('serdes.withFallback()', 'second', fallback, aFunction);

  return wrap(inner, (bytes, context) =>
    orElse(
      () => inner.deserialize(bytes, context),
      (error) => {
        if (isRetriable(error)) throw error;
        return fallback(failureOf(error, bytes, context));
      },
    ),
  );
}

/** Validates what any serde reads by a Standard Schema, and gives it the schema's output type. */
export function validated<Inner extends Deserializer<unknown>, T>(
  inner: Inner,
  schema: StandardSchema<T>,
): NoInfer<Wrapped<Inner, T>> {
  checkArgument('serdes.validated()', 'first', inner, aDeserializer);
  checkArgument('serdes.validated()', 'second', schema, aStandardSchema);

  return wrap(inner, (bytes, context) =>
    andThen(inner.deserialize(bytes, context), (value) => validate(schema, value)),
  );
}

function wrap<Inner, T>(
  inner: Inner,
  deserialize: (bytes: Buffer, context: SerdeContext) => MaybePromise<unknown>,
): Wrapped<Inner, T> {
  const writer = aSerializer.accepts(inner) ? (inner as Serializer<unknown>) : undefined;
  return { deserialize, ...(writer && { serialize: writer.serialize.bind(writer) }) } as Wrapped<Inner, T>;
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

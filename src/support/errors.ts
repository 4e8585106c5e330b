import { withBigintsAsText } from './json.js';
import { describeThrown } from './describe-thrown.js';

/** Options that every klamm error accepts besides its code and message. */
export interface KafkaErrorOptions {
  retriable?: boolean;
  cause?: unknown;
}

/** The base class of every error that klamm throws. */
export class KafkaError extends Error {
  override name = 'KafkaError';

  /** A stable name to branch on: Kafka's own, such as `TOPIC_AUTHORIZATION_FAILED`, or one of klamm's. */
  readonly code: string;

  /** Whether the same call may succeed if it is retried unchanged. */
  readonly retriable: boolean;

  constructor(code: string, message: string, options: KafkaErrorOptions = {}) {
    super(message, options.cause === undefined ? undefined : { cause: options.cause });
    this.code = code;
    this.retriable = options.retriable ?? false;
  }

  /** Returns the message and the error's properties, with offsets as decimal strings. */
  toJSON(): object {
    return withBigintsAsText({ message: this.message, ...Object.fromEntries(Object.entries(this)) });
  }
}

/** An option or argument is wrong. The calling code has to change. */
export class ConfigError extends KafkaError {
  override name = 'ConfigError';

  constructor(message: string, options?: KafkaErrorOptions) {
    super('INVALID_OPTION', message, options);
  }
}

/** Data does not follow the Kafka protocol, or uses a feature of it that the other side does not support. */
export class ProtocolError extends KafkaError {
  override name = 'ProtocolError';
}

/** A broker could not be reached, or the connection to it broke. */
export class ConnectionError extends KafkaError {
  override name = 'ConnectionError';

  constructor(code: string, message: string, options?: KafkaErrorOptions) {
    super(code, message, { retriable: true, ...options });
  }
}

/** An operation timed out. `cause` is the last failure before the timeout, if there was one. */
export class TimeoutError extends KafkaError {
  override name = 'TimeoutError';

  constructor(message: string, cause?: unknown) {
    const lastFailure = cause === undefined ? '' : ` Last failure: ${messageOf(cause)}`;
    super('TIMED_OUT', message + lastFailure, { retriable: true, cause });
  }
}

/** @internal */
export function closedError(what: string): KafkaError {
  return new KafkaError('CLOSED', `The ${what} is closed. Create a new one to carry on.`);
}

/**
 * Returns a description of any thrown value. A `KafkaError`'s cause is not appended, because its message already
 * includes what matters of it.
 *
 * @internal
 */
export function messageOf(thrown: unknown): string {
  return describeThrown(thrown, isKafkaError);
}

/** @internal */
export function isRetriable(thrown: unknown): thrown is KafkaError & { retriable: true } {
  return isKafkaError(thrown) && thrown.retriable;
}

/** @internal */
export function hasCode(thrown: unknown, ...codes: string[]): boolean {
  return isKafkaError(thrown) && codes.includes(thrown.code);
}

/** @internal */
export function toKafkaError(thrown: unknown): KafkaError {
  if (isKafkaError(thrown)) return thrown;

  const isAbort = testSafely(
    () => thrown instanceof Error && ['AbortError', 'TimeoutError'].includes(thrown.name),
  );
  return new KafkaError(isAbort ? 'ABORTED' : 'UNEXPECTED', messageOf(thrown), { cause: thrown });
}

function isKafkaError(thrown: unknown): thrown is KafkaError {
  return testSafely(() => thrown instanceof KafkaError);
}

/** Returns false if `test` throws. User code can throw anything, and even `instanceof` throws on a revoked proxy. */
function testSafely(test: () => boolean): boolean {
  try {
    return test();
  } catch {
    return false;
  }
}

import { withBigintsAsText } from './json.js';
import { reasonOf } from './reason.js';

/** What every klamm error may be given besides its code and message. */
export interface KafkaErrorOptions {
  retriable?: boolean;
  cause?: unknown;
}

/** The base of every error that klamm raises. */
export class KafkaError extends Error {
  override name = 'KafkaError';

  /** A stable name to branch on: Kafka's own, such as `TOPIC_AUTHORIZATION_FAILED`, or one of klamm's. */
  readonly code: string;

  /** Whether the same call may succeed later with nothing changed. */
  readonly retriable: boolean;

  constructor(code: string, message: string, options: KafkaErrorOptions = {}) {
    super(message, options.cause === undefined ? undefined : { cause: options.cause });
    this.code = code;
    this.retriable = options.retriable ?? false;
  }

  /** Gives the message and the properties, with offsets as decimal strings. */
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

/** Bytes do not follow the Kafka protocol, or use a part of it that the other side lacks. */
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

/** A deadline passed. `cause` is the last thing that went wrong before it, if anything did. */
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
 * Why something failed, whatever was thrown. The message of a `KafkaError` already says what matters of its cause.
 * @internal
 */
export function messageOf(thrown: unknown): string {
  return reasonOf(thrown, isKafkaError);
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

  const isAbort = passes(
    () => thrown instanceof Error && ['AbortError', 'TimeoutError'].includes(thrown.name),
  );
  return new KafkaError(isAbort ? 'ABORTED' : 'UNEXPECTED', messageOf(thrown), { cause: thrown });
}

function isKafkaError(thrown: unknown): thrown is KafkaError {
  return passes(() => thrown instanceof KafkaError);
}

/** The user's code can throw anything, such as a revoked proxy, on which even `instanceof` throws. */
function passes(test: () => boolean): boolean {
  try {
    return test();
  } catch {
    return false;
  }
}

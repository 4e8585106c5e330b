import { DeserializationError } from '../../client/consumer/errors.js';
import { ConfigError } from '../../support/errors.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import { requireSync } from '../../support/callbacks.js';
import { aBoolean, aFunction, anInteger, anObject, aString, checkOptions } from '../../support/options.js';
import { either, oneOf, rule, type Rules } from '../../support/options.js';
import { RoutingError } from '../errors/errors.js';
import type { ErrorClass, RetryOptions, RetryTopicOptions } from '../options/retry-options.js';

const MAX_CAUSE_DEPTH = 10;
const MAX_TOPIC_ATTEMPTS = 100_000;

export const RETRY_RULES: Rules<RetryOptions> = {
  attempts: either(anInteger(1), oneOf(Infinity)),
  delayMs: anInteger(),
  multiplier: rule('a number from 1', (value) => Number.isFinite(value) && (value as number) >= 1),
  maxDelayMs: anInteger(),
  notRetryable: rule('an array of error classes, or a function that tests an error', (value) =>
    Array.isArray(value) ? value.every(isClassLike) : aFunction.accepts(value) && !isErrorClass(value),
  ),
  topics: either(aBoolean, anObject),
};

const TOPIC_RULES: Rules<RetryTopicOptions> = {
  suffix: aString,
  suffixWith: oneOf('delay', 'index'),
  reuseTopic: aBoolean,
  autoCreate: aBoolean,
};

/** The resolved `retry` option. It decides whether a failed record is retried, and after what back-off. */
export class RetryPolicy {
  attempts: number;
  /** Whether neither `retry` nor `recover` was configured. */
  readonly isDefault: boolean;
  readonly topics: RetryTopicOptions | undefined;

  private readonly configuredAttempts: number;
  private readonly delayMs: number;
  private readonly multiplier: number;
  private readonly maxDelayMs: number;
  private readonly notRetryable: NonNullable<RetryOptions['notRetryable']>;
  private readonly hasRecovery: boolean;

  constructor(owner: string, options: RetryOptions, hasRecover: boolean, isShareListener = false) {
    checkOptions(`retry of ${owner}`, options, RETRY_RULES);

    this.topics = options.topics === true ? {} : options.topics || undefined;
    this.hasRecovery = hasRecover || isShareListener || this.topics !== undefined;
    this.isDefault = !hasRecover && Object.keys(options).length === 0;
    this.attempts = options.attempts ?? (this.hasRecovery && !isShareListener ? 3 : Infinity);
    this.configuredAttempts = this.attempts;
    this.delayMs = options.delayMs ?? (this.topics ? 1000 : 100);
    this.multiplier = options.multiplier ?? (options.delayMs === undefined && !this.topics ? 2 : 1);
    this.maxDelayMs =
      options.maxDelayMs ?? (this.topics ? Number.MAX_SAFE_INTEGER : Math.max(30_000, this.delayMs));
    this.notRetryable = options.notRetryable ?? [];

    if (this.topics) checkOptions(`retry.topics of ${owner}`, this.topics, TOPIC_RULES);

    if (this.topics && this.attempts > MAX_TOPIC_ATTEMPTS) {
      throw new ConfigError(
        `With retry.topics, retry.attempts of ${owner} can be ${MAX_TOPIC_ATTEMPTS} at most.`,
      );
    }
  }

  /** Caps the attempts at a share group's delivery limit, which the broker enforces. */
  limitTo(deliveries: number): void {
    this.attempts = Math.min(this.configuredAttempts, deliveries);
  }

  /** Returns the back-off after this many failures. */
  delayAfter(failures: number): number {
    let delay = Math.min(this.delayMs, this.maxDelayMs);
    if (!this.topics)
      return Math.floor(Math.min(delay && delay * this.multiplier ** (failures - 1), this.maxDelayMs));

    // Spring rounds down at each step, and its retry topics are named after the result.
    for (let step = 1; step < failures; step++) {
      const next = Math.min(Math.floor(delay * this.multiplier), this.maxDelayMs);
      if (next === delay) break;
      delay = next;
    }

    return delay;
  }

  isRetryable(error: unknown, record: ConsumerRecord): boolean {
    // A `DeserializationError` may be about another record that the handler read, such as a reply.
    const isMalformed =
      error instanceof DeserializationError ? error.record === record : error instanceof RoutingError;

    // A malformed record goes straight to recovery. Without any recovery, it can only be retried.
    return !(isMalformed && this.hasRecovery) && !this.isNotRetryable(error);
  }

  private isNotRetryable(error: unknown): boolean {
    const { notRetryable } = this;
    const matches = (candidate: unknown): boolean =>
      typeof notRetryable === 'function'
        ? requireSync('notRetryable', notRetryable(candidate)) === true
        : notRetryable.some((type) => candidate instanceof type);

    for (let depth = 0, candidate = error; depth < MAX_CAUSE_DEPTH && candidate !== undefined; depth++) {
      if (tryOrUndefined(candidate, matches)) return true;
      candidate = tryOrUndefined(candidate, (outer) => (outer instanceof Error ? outer.cause : undefined));
    }

    return false;
  }
}

/**
 * Returns the back-off after this many failures of a write, a transaction or a recovery. The `retry` option does not
 * apply to those.
 */
export function backOffAfter(failures: number): number {
  return Math.min(200 * 2 ** (failures - 1), 30_000);
}

/** If a `notRetryable` predicate or a `cause` getter throws, that counts as no match. */
function tryOrUndefined<T>(error: unknown, inspect: (error: unknown) => T): T | undefined {
  try {
    return inspect(error);
  } catch {
    return undefined;
  }
}

function isClassLike(value: unknown): boolean {
  return typeof value === 'function' && value.prototype !== undefined;
}

function isErrorClass(value: unknown): boolean {
  return value === Error || (value as ErrorClass).prototype instanceof Error;
}

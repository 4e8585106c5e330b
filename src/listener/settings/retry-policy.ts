import { DeserializationError } from '../../client/consumer/errors.js';
import { ConfigError } from '../../support/errors.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import { requireSync } from '../../support/callbacks.js';
import { aBoolean, aFunction, anInteger, anObject, aString, checkOptions } from '../../support/options.js';
import { either, oneOf, rule, type Rules } from '../../support/options.js';
import { RoutingError } from '../errors/errors.js';
import type {
  BackOffOptions,
  ErrorClass,
  RetryOptions,
  RetryTopicOptions,
} from '../options/retry-options.js';
import { BackOff, type FailedAttempt } from './back-off.js';
import { FirstFailures } from './first-failures.js';

const MAX_CAUSE_DEPTH = 10;
const MAX_TOPIC_ATTEMPTS = 100_000;

export const anErrorTest = rule(
  'a function that tests an error, such as (error) => error instanceof Busy',
  (value) => aFunction.accepts(value) && !isErrorClass(value),
);

const BACK_OFF_RULES: Rules<BackOffOptions> = {
  attempts: either(anInteger(1), oneOf(Infinity)),
  delayMs: either(anInteger(), aFunction),
  multiplier: rule('a number from 1', (value) => Number.isFinite(value) && (value as number) >= 1),
  maxDelayMs: anInteger(),
  jitter: rule('a number from 0 to 1', (value) => typeof value === 'number' && value >= 0 && value <= 1),
  giveUpAfterMs: either(anInteger(0, Number.MAX_SAFE_INTEGER), oneOf(Infinity)),
};

export const RETRY_RULES: Rules<RetryOptions> = {
  ...BACK_OFF_RULES,
  byError: rule(
    'an array of pairs such as [[Busy, { attempts: 10 }]]',
    (value) => Array.isArray(value) && value.every(isClassWithOptions),
  ),
  notRetryable: rule('an array of error classes, or a function that tests an error', (value) =>
    Array.isArray(value) ? value.every(isClassLike) : anErrorTest.accepts(value),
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
  /** Whether neither `retry` nor `recover` was configured. */
  readonly isDefault: boolean;
  readonly topics: RetryTopicOptions | undefined;
  /** The back-off for errors that `byError` does not name. */
  readonly backOff: BackOff;
  /** `backOff`, and those of `byError`. */
  readonly backOffs: readonly BackOff[];
  /** Whether `giveUpAfterMs` applies to any error. */
  readonly hasTimeLimit: boolean;
  /** Set for a share listener with a time limit. */
  readonly firstFailures: FirstFailures | undefined;

  private readonly byError: readonly (readonly [ErrorClass, BackOff])[];
  private readonly notRetryable: NonNullable<RetryOptions['notRetryable']>;
  private readonly hasRecovery: boolean;
  private deliveryLimit = Infinity;

  constructor(owner: string, options: RetryOptions, hasRecover: boolean, isShareListener = false) {
    checkOptions(`retry of ${owner}`, options, RETRY_RULES);

    this.topics = options.topics === true ? {} : options.topics || undefined;
    this.hasRecovery = hasRecover || isShareListener || this.topics !== undefined;
    this.isDefault = !hasRecover && Object.keys(options).length === 0;
    this.notRetryable = options.notRetryable ?? [];

    const context = { limitsAttempts: this.hasRecovery && !isShareListener, hasTopics: !!this.topics };
    this.backOff = new BackOff(options, context);

    this.byError = (options.byError ?? []).map(([type, overrides]) => {
      checkOptions(`retry.byError for ${type.name} of ${owner}`, overrides, BACK_OFF_RULES);
      return [type, this.backOff.withOverrides(overrides)];
    });

    this.backOffs = [this.backOff, ...this.byError.map(([, backOff]) => backOff)];
    this.hasTimeLimit = this.backOffs.some(({ giveUpAfterMs }) => giveUpAfterMs < Infinity);
    this.firstFailures = isShareListener && this.hasTimeLimit ? new FirstFailures() : undefined;

    if (this.topics) checkForTopics(owner, this.topics, this.backOffs);
  }

  /** Caps the attempts at a share group's delivery limit, which the broker enforces. */
  limitTo(deliveries: number): void {
    this.deliveryLimit = deliveries;
  }

  /** Returns the delay before the next attempt at a retryable error, or undefined if there is to be none. */
  nextDelay(failure: FailedAttempt): number | undefined {
    if (failure.attempts >= this.deliveryLimit) return undefined;

    const { backOff, error } = this.select(failure.error);
    return backOff.nextDelay({ ...failure, error });
  }

  /** Returns the delay that the error names, if a `delayMs` function finds one. */
  namedDelay(thrown: unknown, attempts: number): number | undefined {
    const { backOff, error } = this.select(thrown);
    return backOff.namedDelay(error, attempts);
  }

  /** Whether a record is retried for as long as it fails with this error. */
  isUnlimited(error: unknown): boolean {
    const { attempts, giveUpAfterMs } = this.select(error).backOff;
    return Math.min(attempts, giveUpAfterMs, this.deliveryLimit) === Infinity;
  }

  isRetryable(error: unknown, record: ConsumerRecord): boolean {
    // A malformed record goes straight to recovery. Without any recovery, it can only be retried.
    return !(isMalformed(error, record) && this.hasRecovery) && !this.isNotRetryable(error);
  }

  /** Returns the back-off that applies, with the error or cause that it was chosen for. */
  private select(thrown: unknown): { backOff: BackOff; error: unknown } {
    const match = findInCauses(thrown, (error) => {
      const backOff = this.byError.find(([type]) => error instanceof type)?.[1];
      return backOff && { backOff, error };
    });

    return match ?? { backOff: this.backOff, error: thrown };
  }

  private isNotRetryable(error: unknown): boolean {
    const { notRetryable } = this;
    const matches = (candidate: unknown): boolean =>
      typeof notRetryable === 'function'
        ? requireSync('notRetryable', notRetryable(candidate)) === true
        : notRetryable.some((type) => candidate instanceof type);

    return findInCauses(error, matches) === true;
  }
}

function checkForTopics(owner: string, topics: RetryTopicOptions, backOffs: readonly BackOff[]): void {
  checkOptions(`retry.topics of ${owner}`, topics, TOPIC_RULES);

  if (backOffs.some(({ attempts }) => attempts > MAX_TOPIC_ATTEMPTS)) {
    throw new ConfigError(
      `With retry.topics, retry.attempts of ${owner} can be ${MAX_TOPIC_ATTEMPTS} at most.`,
    );
  }

  if (backOffs.some((backOff) => backOff.longestDelayMs() === Infinity)) {
    throw new ConfigError(
      `With retry.topics, a delayMs function of ${owner} needs maxDelayMs or giveUpAfterMs, because the topics' retention has to outlast every delay.`,
    );
  }
}

/** Whether the record cannot be deserialized, or no handler method takes its type. */
export function isMalformed(error: unknown, record: ConsumerRecord): boolean {
  // A `DeserializationError` may be about another record that the handler read, such as a reply.
  return error instanceof DeserializationError ? error.record === record : error instanceof RoutingError;
}

/**
 * Returns the back-off after this many failures of a write, a transaction or a recovery. The `retry` option does not
 * apply to those.
 */
export function backOffAfter(failures: number): number {
  return Math.min(200 * 2 ** (failures - 1), 30_000);
}

/** Returns the first truthy result of `inspect` for the error, its cause, the cause of that, and so on. */
function findInCauses<T>(error: unknown, inspect: (error: unknown) => T): T | undefined {
  for (let depth = 0, candidate = error; depth < MAX_CAUSE_DEPTH && candidate !== undefined; depth++) {
    const result = tryOrUndefined(candidate, inspect);
    if (result) return result;

    candidate = tryOrUndefined(candidate, (outer) => (outer instanceof Error ? outer.cause : undefined));
  }

  return undefined;
}

/** If a `notRetryable` predicate or a `cause` getter throws, that counts as no match. */
function tryOrUndefined<T>(error: unknown, inspect: (error: unknown) => T): T | undefined {
  try {
    return inspect(error);
  } catch {
    return undefined;
  }
}

function isClassWithOptions(pair: unknown): boolean {
  return Array.isArray(pair) && pair.length === 2 && isClassLike(pair[0]) && anObject.accepts(pair[1]);
}

function isClassLike(value: unknown): boolean {
  return typeof value === 'function' && value.prototype !== undefined;
}

function isErrorClass(value: unknown): boolean {
  return value === Error || (value as ErrorClass).prototype instanceof Error;
}

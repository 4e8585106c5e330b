/** Any class of errors. */
export type ErrorClass = abstract new (...args: never[]) => unknown;

/**
 * Reads a delay in milliseconds from an error, such as that of a `Retry-After` header. `attempts` is the number of
 * attempts that have failed. If it returns undefined, the usual back-off applies.
 */
export type DelayFunction<Thrown = unknown> = {
  // Declared as a method, so that a function may name the class of error that it expects.
  delay(error: Thrown, attempts: number): number | undefined;
}['delay'];

/** How often a failing record is tried, and with what back-off. */
export interface BackOffOptions<Delay = number | DelayFunction> {
  /**
   * The total number of attempts, including the first. The default is 3 with `topics`, or with `recover` and no
   * `giveUpAfterMs`. Otherwise there is no limit.
   */
  attempts?: number;
  /**
   * The back-off before the first retry, or a function that reads each delay from the error. The default is 100, and
   * 1,000 with `topics`.
   */
  delayMs?: Delay;
  /**
   * The factor by which the back-off grows after each retry. The default is 2, or 1 if `delayMs` or `topics` is given.
   */
  multiplier?: number;
  /**
   * The maximum back-off. The default is 30,000, or `delayMs` if that is more. With `topics`, there is no maximum by
   * default. A delay that a `delayMs` function returns is limited only if you set this.
   */
  maxDelayMs?: number;
  /**
   * Varies each back-off at random by up to this fraction, from 0 to 1, so that records which failed together are not
   * retried together. The default is 0.
   */
  jitter?: number;
  /**
   * A record is recovered if its next retry would be due more than this long after its first failure. By default there
   * is no limit.
   */
  giveUpAfterMs?: number;
}

/**
 * The `retry` option of a listener. `Errors` is inferred from the classes in `byError`. `Delay` is the type of
 * `delayMs`, which `app.listen()` and the decorators also accept as a function.
 */
export interface RetryOptions<
  Errors extends readonly unknown[] = readonly unknown[],
  Delay extends number | DelayFunction = number,
> extends BackOffOptions<Delay> {
  /**
   * Pairs of an error class and the settings that differ for it. The first class that matches the error applies, or
   * otherwise the first that matches its `cause`.
   *
   * @example
   * ```ts
   * class Busy extends Error {
   *   retryAfterMs = 1000;
   * }
   *
   * app.listen(
   *   {
   *     id: 'billing',
   *     topics: 'orders',
   *     retry: { attempts: 3, byError: [[Busy, { attempts: 10, delayMs: (error) => error.retryAfterMs }]] },
   *   },
   *   bill,
   * );
   * ```
   */
  byError?: {
    readonly [At in keyof Errors]: readonly [
      abstract new (...args: never[]) => Errors[At],
      BackOffOptions<number | DelayFunction<NoInfer<Errors[At]>>>,
    ];
  };
  /** Errors that skip the retries and go straight to recovery. An error also matches if its `cause` does. */
  notRetryable?: readonly ErrorClass[] | ((error: unknown) => boolean);
  /**
   * Sends a failed record to retry topics to wait, so that it does not block its partition. The record is then handled
   * out of order.
   */
  topics?: boolean | RetryTopicOptions;
}

/** How retry topics are named and created. The defaults are Spring's. */
export interface RetryTopicOptions {
  /** Appended to the name of the source topic. The default is `'-retry'`. */
  suffix?: string;
  /**
   * Whether several retry topics are distinguished by their delay (`-retry-2000`) or their index (`-retry-1`). The
   * default is `'delay'`.
   */
  suffixWith?: 'delay' | 'index';
  /** Whether the final attempts share one topic if they have the same delay. The default is true. */
  reuseTopic?: boolean;
  /**
   * Whether to create the topics when the listener starts, with as many partitions as their source topic. The default
   * is true.
   */
  autoCreate?: boolean;
}

/** `RetryOptions` whose `delayMs` may be a function. */
export type AnyRetryOptions<Errors extends readonly unknown[] = readonly unknown[]> = RetryOptions<
  Errors,
  number | DelayFunction
>;

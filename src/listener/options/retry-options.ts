/** Any class of errors. */
export type ErrorClass = abstract new (...args: never[]) => unknown;

/** How often a failing record is tried, and with what back-off. */
export interface RetryOptions {
  /**
   * The total number of attempts, including the first. The default is 3 with `recover` or `topics`, and otherwise no
   * limit.
   */
  attempts?: number;
  /** The back-off before the first retry. The default is 100, and 1,000 with `topics`. */
  delayMs?: number;
  /**
   * The factor by which the back-off grows after each retry. The default is 2, or 1 if `delayMs` or `topics` is given.
   */
  multiplier?: number;
  /**
   * The maximum back-off. The default is 30,000, or `delayMs` if that is more. With `topics`, there is no maximum by
   * default.
   */
  maxDelayMs?: number;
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

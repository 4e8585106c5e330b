/** Any class of errors. */
export type ErrorClass = abstract new (...args: never[]) => unknown;

/** How often a failing record is tried, and with what pauses. */
export interface RetryOptions {
  /** The first try included. The default is 3 with `recover` or `topics`, and otherwise no limit. */
  attempts?: number;
  /** The first pause. The default is 100, and 1,000 with `topics`. */
  delayMs?: number;
  /** Each pause is this many times the last. The default is 2, or 1 if `delayMs` or `topics` is given. */
  multiplier?: number;
  /** The longest pause. The default is 30,000, or `delayMs` if that is more. With `topics` there is none. */
  maxDelayMs?: number;
  /** Errors that go straight to recovery, also when they are the `cause` of another. */
  notRetryable?: readonly ErrorClass[] | ((error: unknown) => boolean);
  /** Lets a failed record wait in retry topics, so that its partition goes on. That gives up its order. */
  topics?: boolean | RetryTopicOptions;
}

/** How retry topics are named and made. The defaults are Spring's. */
export interface RetryTopicOptions {
  /** The default is `'-retry'`. */
  suffix?: string;
  /** What tells several retry topics apart, as in `-retry-2000` or `-retry-1`. The default is `'delay'`. */
  suffixWith?: 'delay' | 'index';
  /** Whether attempts with the same last delay share a topic. The default is true. */
  reuseTopic?: boolean;
  /** Whether to create the topics at the start, with as many partitions as their source. The default is true. */
  autoCreate?: boolean;
}

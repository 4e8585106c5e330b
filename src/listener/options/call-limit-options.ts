/** The settings of a listener's circuit breaker. `circuitBreaker: true` takes the defaults. */
export interface CircuitBreakerOptions {
  /**
   * Whether an error means that something the handler depends on is down. If it returns true, the breaker opens at
   * once. If it returns false, `retry` and `recover` apply. Without it, the breaker compares calls for different
   * records.
   *
   * @example
   * ```ts
   * const circuitBreaker = { isOutage: (error: unknown) => error instanceof Error && /ECONN/.test(error.message) };
   *
   * app.listen({ id: 'billing', topics: 'orders', circuitBreaker, recover: deadLetter() }, bill);
   * ```
   */
  isOutage?(error: unknown): boolean | Promise<boolean>;
  /**
   * Checks what the handler depends on, for example with `SELECT 1`. It reports an outage by throwing or by returning
   * false. It is called after a failed call, and in place of the handler while the breaker is open. Its signal aborts
   * after `callTimeoutMs`, or after 10 seconds without that option, and sooner if `maxPollIntervalMs` leaves no
   * room for that.
   */
  probe?(context: { readonly signal: AbortSignal }): unknown;
  /** How many calls must fail in a row, for at least two different records, to open the breaker. The default is 10. */
  failureThreshold?: number;
  /** The time between the opening and the first probe. It grows with each probe that fails. The default is 10. */
  probeDelayMs?: number;
  /** The longest time between two probes. The default is 5,000. */
  maxProbeDelayMs?: number;
  /**
   * How long a failing record waits for a call with another record, which would show whether there is an outage. If
   * none is made, the record counts as bad. The default is 5,000, and it may be `Infinity`.
   */
  loneRecordWaitMs?: number;
}

/** Limits how many handler calls a listener starts in any period of `perMs`. */
export interface RateLimitOptions {
  /** The maximum number of calls. A retry counts as a call, and so does a whole batch. */
  max: number;
  /** The length of the period. The default is 1,000. */
  perMs?: number;
}

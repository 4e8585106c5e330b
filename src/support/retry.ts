import { isRetriable, TimeoutError } from './errors.js';
import { abortable, createLifetime, onAbort, sleep, timerDelay } from './async.js';

const JITTER = 0.2;

/** Exponential back-off with a cap, and with jitter so that many clients do not retry at the same moment. */
export class Backoff {
  private failures = 0;

  constructor(
    private readonly initialMs: number,
    private readonly maxMs: number,
  ) {}

  /** Returns the next delay in milliseconds, and doubles the one after it. */
  next(): number {
    const delay = Math.min(
      this.initialMs * 2 ** Math.min(this.failures++, 30),
      Math.max(this.initialMs, this.maxMs),
    );
    return Math.round(delay * (1 - JITTER + 2 * JITTER * Math.random()));
  }

  reset(): void {
    this.failures = 0;
  }
}

export interface RetrySettings {
  readonly backoff: Backoff;
  readonly timeoutMs: number;
  readonly signals: readonly (AbortSignal | undefined)[];
}

/**
 * Repeats `attempt` while it fails with a retriable error, until `timeoutMs` has passed or one of `signals` aborts. The
 * signal passed to `attempt` aborts in both cases.
 *
 * `action` completes the timeout's message, "Could not …".
 */
export async function retry<T>(
  action: string,
  { backoff, timeoutMs, signals }: RetrySettings,
  attempt: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const controller = createLifetime();
  let lastFailure: unknown;

  const onTimeout = (): void =>
    controller.abort(new TimeoutError(`Could not ${action} within ${timeoutMs} ms.`, lastFailure));
  const timer = setTimeout(onTimeout, timerDelay(timeoutMs));
  const unsubscribers = signals.map((signal) => onAbort(signal, (reason) => controller.abort(reason)));

  try {
    for (;;) {
      controller.signal.throwIfAborted();

      try {
        return await abortable(attempt(controller.signal), controller.signal);
      } catch (error) {
        if (!isRetriable(error)) throw error;
        lastFailure = error;
      }

      await sleep(backoff.next(), controller.signal);
    }
  } finally {
    clearTimeout(timer);
    for (const stopListening of unsubscribers) stopListening();
  }
}

import { isRetriable, TimeoutError } from './errors.js';
import { abortable, createLifetime, onAbort, sleep, timerDelay } from './async.js';

const JITTER = 0.2;

/** Delays that double up to a cap, with jitter so that clients do not retry in step. */
export class Backoff {
  private failures = 0;

  constructor(
    private readonly initialMs: number,
    private readonly maxMs: number,
  ) {}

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

export interface RetryPolicy {
  readonly backoff: Backoff;
  readonly timeoutMs: number;
  readonly signals: readonly (AbortSignal | undefined)[];
}

/**
 * Repeats `attempt` for as long as it fails with a retriable error and there is time left.
 * `action` completes "Could not …". The attempt's signal aborts once nobody waits for it any more.
 */
export async function retry<T>(
  action: string,
  { backoff, timeoutMs, signals }: RetryPolicy,
  attempt: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const patience = createLifetime();
  let lastFailure: unknown;

  const giveUp = (): void =>
    patience.abort(new TimeoutError(`Could not ${action} within ${timeoutMs} ms.`, lastFailure));
  const timer = setTimeout(giveUp, timerDelay(timeoutMs));
  const listeners = signals.map((signal) => onAbort(signal, (reason) => patience.abort(reason)));

  try {
    for (;;) {
      patience.signal.throwIfAborted();

      try {
        return await abortable(attempt(patience.signal), patience.signal);
      } catch (error) {
        if (!isRetriable(error)) throw error;
        lastFailure = error;
      }

      await sleep(backoff.next(), patience.signal);
    }
  } finally {
    clearTimeout(timer);
    for (const stopListening of listeners) stopListening();
  }
}

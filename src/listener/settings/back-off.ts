import type { BackOffOptions } from '../options/retry-options.js';

/** A failed attempt, as the retry policy needs to know it. */
export interface FailedAttempt {
  readonly error: unknown;
  /** How many attempts have failed, including this one. */
  readonly attempts: number;
  /** When the first of them failed, in epoch milliseconds. */
  readonly firstFailedAt: number;
}

export interface BackOffContext {
  /** Whether the number of attempts is limited by default, because a record has somewhere to go after them. */
  readonly limitsAttempts: boolean;
  readonly hasTopics: boolean;
}

/** The resolved limits and delays of the `retry` option, or of one entry of its `byError`. */
export class BackOff {
  readonly attempts: number;
  readonly giveUpAfterMs: number;

  private readonly delayMs: number;
  private readonly multiplier: number;
  private readonly maxDelayMs: number;

  constructor(
    private readonly options: BackOffOptions,
    private readonly context: BackOffContext,
  ) {
    const { limitsAttempts, hasTopics } = context;
    const delayMs = typeof options.delayMs === 'number' ? options.delayMs : undefined;
    const isLimitedByTime = options.giveUpAfterMs !== undefined && !hasTopics;

    this.attempts = options.attempts ?? (limitsAttempts && !isLimitedByTime ? 3 : Infinity);
    this.giveUpAfterMs = options.giveUpAfterMs ?? Infinity;
    this.delayMs = delayMs ?? (hasTopics ? 1000 : 100);
    this.multiplier = options.multiplier ?? (delayMs === undefined && !hasTopics ? 2 : 1);
    this.maxDelayMs =
      options.maxDelayMs ?? (hasTopics ? Number.MAX_SAFE_INTEGER : Math.max(30_000, this.delayMs));
  }

  /** Returns the delay before the next attempt, or undefined if there is to be none. */
  nextDelay({ error, attempts, firstFailedAt }: FailedAttempt): number | undefined {
    if (attempts >= this.attempts) return undefined;

    const delayMs = this.withJitter(this.namedDelay(error, attempts), this.delayAfter(attempts));
    return Date.now() + delayMs - firstFailedAt > this.giveUpAfterMs ? undefined : delayMs;
  }

  /** Returns the back-off after this many failures, without jitter. */
  delayAfter(failures: number): number {
    let delay = Math.min(this.delayMs, this.maxDelayMs);
    if (!this.context.hasTopics)
      return Math.floor(Math.min(delay && delay * this.multiplier ** (failures - 1), this.maxDelayMs));

    // Spring rounds down at each step, and its retry topics are named after the result.
    for (let step = 1; step < failures; step++) {
      const next = Math.min(Math.floor(delay * this.multiplier), this.maxDelayMs);
      if (next === delay) break;
      delay = next;
    }

    return delay;
  }

  /** Returns the delay that a `delayMs` function reads from the error. Undefined if it throws or returns no delay. */
  namedDelay(error: unknown, attempts: number): number | undefined {
    const { delayMs, maxDelayMs = Infinity } = this.options;
    if (typeof delayMs !== 'function') return undefined;

    try {
      const named = delayMs(error, attempts);
      return Number.isFinite(named) ? Math.min(Math.max(0, Math.ceil(named!)), maxDelayMs) : undefined;
    } catch {
      return undefined;
    }
  }

  /** Jitter never shortens a named delay, since the server that named it would refuse an earlier attempt. */
  private withJitter(named: number | undefined, computed: number): number {
    const { jitter } = this.options;
    if (!jitter) return named ?? computed;

    const shortest = named ?? computed * (1 - jitter);
    const limit = named === undefined ? this.maxDelayMs : (this.options.maxDelayMs ?? Infinity);
    const longest = Math.min((named ?? computed) * (1 + jitter), limit);

    return Math.round(shortest + Math.random() * (longest - shortest));
  }
}

import { requireSync } from '../../support/callbacks.js';
import { withDefaults } from '../../support/options.js';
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

/** The bounds of a delay with jitter, in milliseconds. Both are inclusive. */
export interface DelayRange {
  readonly shortest: number;
  readonly longest: number;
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
    /** The first back-off if `delayMs` is a function that names none. */
    inheritedDelayMs?: number,
  ) {
    const { limitsAttempts, hasTopics } = context;
    const delayMs = typeof options.delayMs === 'number' ? options.delayMs : inheritedDelayMs;
    const isLimitedByTime = Number.isFinite(options.giveUpAfterMs) && !hasTopics;

    this.attempts = options.attempts ?? (limitsAttempts && !isLimitedByTime ? 3 : Infinity);
    this.giveUpAfterMs = options.giveUpAfterMs ?? Infinity;
    this.delayMs = delayMs ?? (hasTopics ? 1000 : 100);
    this.multiplier = options.multiplier ?? (delayMs === undefined && !hasTopics ? 2 : 1);
    this.maxDelayMs =
      options.maxDelayMs ?? (hasTopics ? Number.MAX_SAFE_INTEGER : Math.max(30_000, this.delayMs));
  }

  /** Returns the back-off of an entry of `byError`, which inherits the settings that it leaves out. */
  withOverrides(overrides: BackOffOptions): BackOff {
    const { options, context } = this;
    const delayMs = typeof options.delayMs === 'number' ? options.delayMs : undefined;

    return new BackOff(withDefaults(options, overrides), context, delayMs);
  }

  /** Returns the delay before the next attempt, or undefined if there is to be none. */
  nextDelay({ error, attempts, firstFailedAt }: FailedAttempt): number | undefined {
    if (attempts >= this.attempts) return undefined;

    const named = this.namedDelay(error, attempts);
    const { shortest, longest } = named === undefined ? this.rangeAfter(attempts) : this.rangeFrom(named);
    const delayMs = shortest + Math.round(Math.random() * (longest - shortest));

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
      const named = requireSync('delayMs', delayMs(error, attempts));
      return Number.isFinite(named) ? Math.min(Math.max(0, Math.ceil(named!)), maxDelayMs) : undefined;
    } catch {
      return undefined;
    }
  }

  /** Returns the bounds of the back-off after this many failures. */
  rangeAfter(failures: number): DelayRange {
    const { jitter = 0 } = this.options;
    const delay = this.delayAfter(failures);
    const spread = Math.round(delay * jitter);

    return { shortest: delay - spread, longest: Math.min(delay + spread, this.maxDelayMs) };
  }

  /** Returns a bound on every delay. It is Infinity if nothing limits those that a `delayMs` function names. */
  longestDelayMs(): number {
    const { delayMs, maxDelayMs = Infinity } = this.options;
    if (this.attempts === 1) return 0;

    return typeof delayMs === 'function'
      ? Math.min(maxDelayMs, this.giveUpAfterMs)
      : this.rangeAfter(this.attempts - 1).longest;
  }

  /** Jitter never shortens a named delay, since the server that named it would refuse an earlier attempt. */
  private rangeFrom(named: number): DelayRange {
    const { jitter = 0, maxDelayMs = Infinity } = this.options;
    return { shortest: named, longest: Math.min(named + Math.round(named * jitter), maxDelayMs) };
  }
}

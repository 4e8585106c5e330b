/** Validates the options that limit a listener's calls, and applies their defaults. */
import { aFunction, anInteger, checkOptions, either, oneOf, required } from '../../support/options.js';
import { toObject, withDefaults, type Rules } from '../../support/options.js';
import type { CircuitBreakerOptions, RateLimitOptions } from '../options/call-limit-options.js';
import type { ListenerOptions } from '../options/listener-options.js';
import { anErrorTest } from './retry-policy.js';

const BREAKER_DEFAULTS = {
  failureThreshold: 10,
  probeDelayMs: 10,
  maxProbeDelayMs: 5000,
  loneRecordWaitMs: 5000,
};

const DEFAULT_PROBE_TIMEOUT_MS = 10_000;

/** The default of `maxAbandonedCalls` allows this many beyond the calls that may all hang when an outage begins. */
const SPARE_ABANDONED_CALLS = 100;

export const BREAKER_RULES: Rules<CircuitBreakerOptions> = {
  isOutage: anErrorTest,
  probe: aFunction,
  failureThreshold: anInteger(2),
  probeDelayMs: anInteger(1),
  maxProbeDelayMs: anInteger(1),
  loneRecordWaitMs: either(anInteger(), oneOf(Infinity)),
};

const RATE_LIMIT_RULES: Rules<RateLimitOptions> = { max: required(anInteger(1)), perMs: anInteger(1) };

export type CircuitBreakerSettings = Readonly<typeof BREAKER_DEFAULTS> & {
  readonly isOutage?: ((error: unknown) => unknown) | undefined;
  readonly probe?: ((context: { readonly signal: AbortSignal }) => unknown) | undefined;
  /** How long `probe` and an asynchronous `isOutage` may take. */
  readonly probeTimeoutMs: number;
};

export interface LimitSettings {
  readonly circuitBreaker: CircuitBreakerSettings | undefined;
  readonly rateLimit: Required<RateLimitOptions> | undefined;
  readonly callTimeoutMs: number | undefined;
  readonly maxAbandonedCalls: number;
}

/** `slots` is the number of calls that the listener can run at once. */
export function toLimitSettings(
  owner: string,
  options: Pick<ListenerOptions, keyof LimitSettings>,
  slots: number,
  maxPollIntervalMs: number,
): LimitSettings {
  const breaker = toObject(owner, 'circuitBreaker', options.circuitBreaker, BREAKER_RULES);
  const rateLimit = options.rateLimit || undefined;
  const callTimeoutMs = options.callTimeoutMs === Infinity ? undefined : options.callTimeoutMs;

  if (rateLimit) checkOptions(`rateLimit of ${owner}`, rateLimit, RATE_LIMIT_RULES);

  const maxProbeDelayMs = Math.max(BREAKER_DEFAULTS.maxProbeDelayMs, breaker?.probeDelayMs ?? 0);

  return {
    circuitBreaker: breaker && {
      ...withDefaults({ ...BREAKER_DEFAULTS, maxProbeDelayMs }, breaker),
      probeTimeoutMs: probeTimeoutOf(callTimeoutMs, maxPollIntervalMs),
    },
    rateLimit: rateLimit && withDefaults({ perMs: 1000 }, rateLimit),
    callTimeoutMs,
    maxAbandonedCalls: options.maxAbandonedCalls ?? slots + SPARE_ABANDONED_CALLS,
  };
}

/**
 * A failed call waits for its probe, and both count towards `maxPollIntervalMs`. A probe that hangs must not take the
 * member out of its group, so it gets at most half of what the call leaves, or a tenth of the interval if that is more.
 */
function probeTimeoutOf(callTimeoutMs: number | undefined, maxPollIntervalMs: number): number {
  const roomMs = Math.max((maxPollIntervalMs - (callTimeoutMs ?? 0)) / 2, maxPollIntervalMs / 10);
  return Math.min(callTimeoutMs ?? DEFAULT_PROBE_TIMEOUT_MS, Math.ceil(roomMs));
}

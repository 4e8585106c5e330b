/** Draws the options that limit a listener's calls: the circuit breaker, timeouts, the rate and crashes. */
import type { Dice } from './dice.js';
import type { Part } from './draw-program.js';

export function drawLimits(dice: Dice, isShare: boolean): Part {
  const { maybe, chance } = dice;
  const breaker = chance(0.25) ? drawBreaker(dice) : undefined;
  const callTimeoutMs = maybe(breaker ? 0.4 : 0.2, 250, 700);

  const options = {
    ...breaker?.options,
    callTimeoutMs,
    maxAbandonedCalls: maybe(callTimeoutMs ? 0.4 : 0, 1, 3),
    rateLimit: maybe(
      0.12,
      { max: 1, perMs: 60 },
      { max: 3, perMs: 300 },
      { max: 8 },
      { max: 12, perMs: 3000 },
    ),
    maxCrashes: maybe(isShare ? 0 : 0.12, 1, 2),
  };

  return { options, code: { ...breaker?.code } };
}

function drawBreaker({ maybe, pick }: Dice): Part {
  const settings = {
    failureThreshold: maybe(0.8, 2, 3, 5),
    probeDelayMs: maybe(0.4, 5, 100),
    maxProbeDelayMs: maybe(0.7, 150, 500),
    loneRecordWaitMs: maybe(0.8, 0, 300, 1500),
  };

  const code = {
    isOutage: maybe(0.3, 'sync', 'async', 'includes-timeouts'),
    probe: maybe(0.3, 'throws', 'returns-false', 'hangs'),
  };

  return {
    options: { circuitBreaker: pick<true | object>(true, settings, settings, settings, settings) },
    code,
  };
}

/** What the manual says that `retry` does after a failure. */
import type { Failure } from '../history.js';
import { featuresOf, type Scenario } from '../scenario/scenario.js';

export interface RetryPolicy {
  readonly attempts: number;
  readonly giveUpAfterMs: number;
  /** The bounds of the delay that follows, if this is the record's failure number `count`. */
  readonly delayAfter: (count: number) => { shortest: number; longest: number };
}

export function retryPolicyOf(scenario: Scenario, { isBusy, namedMs }: Failure = {}): RetryPolicy {
  const { options = {}, code = {} } = scenario;
  const { isShare, hasRetryTopics } = featuresOf(scenario);
  const overrides = isBusy ? code.whenBusy : undefined;
  const given = { ...options.retry, ...overrides };
  const { giveUpAfterMs = Infinity, jitter = 0 } = given;

  const isNamedByClass = code.namedDelays === 'byError' && overrides !== undefined;
  const isNamed = isNamedByClass || (code.namedDelays === 'retry' && overrides?.delayMs === undefined);
  const delayMs = isNamedByClass ? options.retry?.delayMs : given.delayMs;

  const firstMs = delayMs ?? (hasRetryTopics ? 1000 : 100);
  const multiplier = given.multiplier ?? (delayMs === undefined && !hasRetryTopics ? 2 : 1);
  const maxMs = given.maxDelayMs ?? (hasRetryTopics ? Infinity : 30_000);
  const hasDefaultLimit = hasRetryTopics || (code.recover && !isShare && giveUpAfterMs === Infinity);

  return {
    attempts: given.attempts ?? (hasDefaultLimit ? 3 : Infinity),
    giveUpAfterMs,
    delayAfter(count) {
      const named = isNamed ? namedMs : undefined;
      const usual = Math.min(named ?? (firstMs && firstMs * multiplier ** (count - 1)), maxMs);

      return {
        shortest: Math.floor(named === undefined ? usual * (1 - jitter) : usual),
        longest: Math.min(Math.ceil(usual * (1 + jitter)), maxMs),
      };
    },
  };
}

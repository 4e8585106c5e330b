import type { KafkaError } from '../../support/errors.js';

const MAX_PROBLEMS_SHOWN = 20;

/** The health of a consumer or share consumer. It can be passed to `JSON.stringify`. */
export interface ConsumerHealth {
  /** Whether the consumer has started, is not closed, and has no problems. */
  readonly healthy: boolean;
  /** The code and message of each error that is currently keeping the consumer from making progress. */
  readonly problems: readonly { readonly code: string; readonly message: string }[];
}

export function toHealth(isLive: boolean, errors: readonly KafkaError[]): ConsumerHealth {
  const problems = new Map(errors.map(({ code, message }) => [message, { code, message }]));

  return {
    healthy: isLive && problems.size === 0,
    problems: [...problems.values()].slice(0, MAX_PROBLEMS_SHOWN),
  };
}

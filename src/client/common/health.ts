import type { KafkaError } from '../../support/errors.js';

const MAX_PROBLEMS_SHOWN = 20;

/** How a consumer or a share consumer is doing. It can be given to `JSON.stringify`. */
export interface ConsumerHealth {
  /** Whether it has started and is not closed, with nothing in its way. */
  readonly healthy: boolean;
  /** What is in its way now, each with an error's code and message. */
  readonly problems: readonly { readonly code: string; readonly message: string }[];
}

export function toHealth(isLive: boolean, errors: readonly KafkaError[]): ConsumerHealth {
  const problems = new Map(errors.map(({ code, message }) => [message, { code, message }]));

  return {
    healthy: isLive && problems.size === 0,
    problems: [...problems.values()].slice(0, MAX_PROBLEMS_SHOWN),
  };
}

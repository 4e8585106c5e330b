import type { ProducerDefaults } from '../options/listener-options.js';

/** Removes the defaults that could conflict with idempotence, which transactions require. */
export function forTransactions(defaults: ProducerDefaults): ProducerDefaults {
  const {
    acks: _acks,
    enableIdempotence: _idempotence,
    retries: _retries,
    maxInFlightRequestsPerConnection: _inFlight,
    ...rest
  } = defaults;

  return rest;
}

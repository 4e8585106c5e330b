import type { ProducerDefaults } from '../options/listener-options.js';

/** A transaction needs idempotence, so the application's defaults that could rule that out do not apply to it. */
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

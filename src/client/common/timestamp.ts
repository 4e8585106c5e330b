import { ConfigError } from '../../support/errors.js';
import { describeValue } from '../../support/options.js';

/** Validates a time that the application passed, and returns it as ListOffsets takes it. */
export function toTimestamp(time: unknown): bigint {
  const ms = time instanceof Date ? time.getTime() : time;
  if (typeof ms === 'number' && Number.isSafeInteger(ms) && ms >= 0) return BigInt(ms);

  throw new ConfigError(`A timestamp is a Date or whole epoch milliseconds, but got ${describeValue(time)}.`);
}

/** Adds the functions and classes that a scenario names to a listener's `retry` and `circuitBreaker`. */
import { BusyError, FatalError, isTimeout } from './call.js';
import { OutageError } from './dependency.js';
import type { Process } from './process.js';

const NOT_RETRYABLE = { classes: [FatalError], test: (error: unknown) => error instanceof FatalError };

export function retryOf({ code, world }: Process): object | undefined {
  const { notRetryable, whenBusy, namedDelays } = code;
  const { retry } = world.scenario.options ?? {};
  if (!notRetryable && !whenBusy && !namedDelays) return retry;

  const named = { delayMs: (error: unknown) => (error as BusyError).retryAfterMs };

  return {
    ...retry,
    ...(namedDelays === 'retry' && named),
    ...(notRetryable && { notRetryable: NOT_RETRYABLE[notRetryable] }),
    ...(whenBusy && { byError: [[BusyError, { ...whenBusy, ...(namedDelays === 'byError' && named) }]] }),
  };
}

export function circuitBreakerOf(process: Process): object | boolean | undefined {
  const { isOutage, probe } = process.code;
  const { circuitBreaker } = process.world.scenario.options ?? {};
  if (!circuitBreaker || (!isOutage && !probe)) return circuitBreaker;

  const tests = {
    sync: (error: unknown) => error instanceof OutageError,
    async: (error: unknown) => process.sleep(3).then(() => error instanceof OutageError),
    'includes-timeouts': (error: unknown) => error instanceof OutageError || isTimeout(error),
  };

  return {
    ...(circuitBreaker !== true && circuitBreaker),
    isOutage: isOutage && tests[isOutage],
    probe: probe && (() => runProbe(process)),
  };
}

async function runProbe(process: Process): Promise<boolean> {
  const { outage } = process.world.dependency;
  const { probe } = process.code;

  process.emit({ type: 'probe', passes: !outage });
  await (outage && probe === 'hangs' ? outage.ended : process.sleep(3));

  if (outage && probe !== 'returns-false') throw new OutageError('The database is down.');
  return !outage;
}

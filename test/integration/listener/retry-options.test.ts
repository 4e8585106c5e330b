import { describe, expect, it } from 'vitest';
import { backOffTimestampOf } from '../../../src/listener/records/failure-headers.js';
import { read } from '../../support/kafka.js';
import { fail, stage } from '../../support/listeners.js';
import { until } from '../../support/wait.js';
import { shareStage } from './share-stage.js';

class Busy extends Error {
  constructor(readonly retryAfterMs: number) {
    super('busy');
  }
}

const named = (error) => error.retryAfterMs;
const HOUR_MS = 3_600_000;

/** A timer may fire this much before the clock says that it is due. */
const CLOCK_SLACK_MS = 5;

describe.each([
  ['record', stage, {}, {}],
  ['batch', stage, { batch: true }, {}],
  ['transactional', stage, { transactional: true }, {}],
  ['retry-topic', stage, {}, { topics: true }],
  ['share', () => shareStage({ limit: 10 }), {}, {}],
])('a %s listener', (_kind, makeStage, kindOptions, kindRetry) => {
  /** Fails one record with `errorAt(attempt)` until it is recovered, and returns the time of each attempt. */
  async function timesOfAttempts(retry, errorAt) {
    const { app, options, send } = await makeStage();
    const times = [];
    let isRecovered = false;
    const recover = () => void (isRecovered = true);

    app.listen({ ...options, ...kindOptions, retry: { ...kindRetry, ...retry }, recover }, () =>
      fail(errorAt(times.push(Date.now()))),
    );

    await send(['bad']);
    await app.start();
    await until(() => isRecovered);
    return times;
  }

  it("takes the attempts of the error's class, and waits at least the delay that it names, with jitter", async () => {
    const byError = [[Busy, { attempts: 3, delayMs: named, maxDelayMs: 1000 }]];
    const times = await timesOfAttempts({ attempts: 1, jitter: 0.5, byError }, () => new Busy(60));

    expect(times).toHaveLength(3);
    expect(Math.min(times[1] - times[0], times[2] - times[1])).toBeGreaterThanOrEqual(60 - CLOCK_SLACK_MS);
  });

  it('measures giveUpAfterMs from the first failure', async () => {
    // The second delay alone is within the limit, and exceeds it only together with the first.
    const retry = { attempts: 10, delayMs: named, giveUpAfterMs: HOUR_MS };
    const times = await timesOfAttempts(retry, (attempt) => new Busy(attempt === 1 ? 100 : HOUR_MS - 50));

    expect(times).toHaveLength(2);
  });
});

describe('with retry topics, a long named delay', () => {
  it('waits in the last topic, whose retention outlasts it, and does not hold up the first', async () => {
    const { kafka, app, topic, options, send } = await stage();
    const maxDelayMs = 500 * HOUR_MS;
    const byError = [[Busy, { delayMs: named, maxDelayMs }]];
    const retry = { topics: true, attempts: 3, delayMs: 10, multiplier: 2, byError };
    const handled = [];

    app.listen({ ...options, retry }, (value, { attempt }) =>
      attempt > 1 ? void handled.push(value) : fail(value === 'busy' ? new Busy(HOUR_MS) : undefined),
    );

    const startedAt = Date.now();
    await send(['busy', 'flaky']);
    await app.start();
    await until(() => handled.length > 0);

    const name = `${topic}-retry-20`;
    const [waiting] = await read(kafka, name, 1);
    const [{ configs }] = await kafka.admin.describeConfigs([{ type: 'topic', name }]);

    expect(handled).toEqual(['flaky']);
    expect(backOffTimestampOf(waiting)).toBeGreaterThanOrEqual(startedAt + HOUR_MS);
    expect(backOffTimestampOf(waiting)).toBeLessThanOrEqual(Date.now() + HOUR_MS);
    expect(waiting.headers.has('retry_topic-first-failure-timestamp')).toBe(false);
    expect(Number(configs['retention.ms'].value)).toBeGreaterThan(maxDelayMs);
  });
});

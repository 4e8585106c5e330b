import { describe, expect, it } from 'vitest';
import { simulate } from '../../support/simulated.js';

const STUCK = { retry: { delayMs: 600_000, maxDelayMs: 600_000 }, recover: undefined };

describe('finished records', () => {
  it('that do not fit in the metadata cause one warning', () =>
    simulate(async ({ app, options, write, until, logged }) => {
      const parallel = { max: 20, ordering: 'key', maxAhead: 20_000 };
      let finished = 0;

      write(14_000, 2);
      app.listen({ ...options, ...STUCK, parallel }, (value) => {
        if (value === '0') throw new Error('stuck');
        finished++;
      });

      await app.start();
      await until(() => finished === 7000);
      await app.stop();

      expect(logged.filter((message) => message.includes('do not all fit'))).toHaveLength(1);
    }));
});

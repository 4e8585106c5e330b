import { describe, expect, it } from 'vitest';
import { simulate } from '../../support/simulated.js';

describe('maxCrashes', () => {
  it('is turned off by Infinity', () =>
    simulate(async ({ kafka, app, options, write, until }) => {
      let calls = 0;

      write(1);
      app.listen({ ...options, maxCrashes: Infinity }, () => void calls++);
      await app.start();
      await until(() => calls === 1);

      expect((await kafka.admin.listGroupOffsets('g')).filter(({ metadata }) => metadata)).toEqual([]);
      await app.stop();
    }));

  it('says before the first call that the broker has too little room for a search', () =>
    simulate(
      async ({ app, options, write, until, logged }) => {
        const warnings = () => logged.filter((message) => message.includes('maxCrashes has no effect'));
        const seen: number[] = [];

        write(2);
        app.listen({ ...options, maxCrashes: 2 }, () => void seen.push(warnings().length));
        await app.start();
        await until(() => seen.length === 2);

        expect(seen).toEqual([1, 1]);
        expect(JSON.stringify(app.health())).toContain('maxCrashes has no effect');
        await app.stop();
      },
      { cluster: { commitMetadata: 'limited' } },
    ));
});

import { describe, expect, it } from 'vitest';
import { decodeProgress } from '../../../src/listener/progress/progress-format.js';
import { simulate } from '../../support/simulated.js';

const STUCK = { retry: { delayMs: 600_000, maxDelayMs: 600_000 }, recover: undefined };

/** The finished offsets in the group's commit. */
async function storedCount(kafka) {
  const [{ topic, offset, metadata }] = await kafka.admin.listGroupOffsets('g');
  return decodeProgress(metadata.replace('klamm:progress=', ''), `${topic}-0`, offset)!.finished.length;
}

/**
 * Runs a listener that commits after each record, while every other record waits behind a stuck one. Returns how many
 * finished offsets are stored right after the last `ack()` and `afterLast`.
 */
async function behindStuckKey(
  { kafka, app, options, write, until },
  count: number,
  afterLast: (context) => unknown = () => {},
) {
  const parallel = { max: 5, ordering: 'key' };
  let finished = 0;
  let stored: number | undefined;

  write(2 * count, 2);
  app.listen({ ...options, ...STUCK, parallel, ackMode: 'manualImmediate' }, async (value, context) => {
    if (value === '0') throw new Error('stuck');

    await context.ack();
    if (++finished < count) return;

    await afterLast(context);
    stored = await storedCount(kafka);
  });

  // Connects the admin client, so that its later request takes one round trip.
  await kafka.admin.listGroupOffsets('g');
  await app.start();
  await until(() => stored !== undefined);
  return stored;
}

describe('finished records', () => {
  it('are stored by each commit while they are few', () =>
    simulate(async (stage) => {
      expect(await behindStuckKey(stage, 50)).toBe(50);
      await stage.app.stop();
    }));

  it('are stored by a trailing commit when they are many', () =>
    simulate(async (stage) => {
      expect(await behindStuckKey(stage, 900)).toBeLessThan(900);
      await stage.sleep(200);

      expect(await storedCount(stage.kafka)).toBe(900);
      await stage.app.stop();
    }));

  it('are all stored by commit()', () =>
    simulate(async (stage) => {
      expect(await behindStuckKey(stage, 900, (context) => context.commit())).toBe(900);
      await stage.app.stop();
    }));

  it('are all stored by a stop', () =>
    simulate(async (stage) => {
      await behindStuckKey(stage, 900, () => void stage.app.stop());
      await stage.app.stop();

      expect(await storedCount(stage.kafka)).toBe(900);
    }));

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

import { describe, expect, it } from 'vitest';
import { decodeProgress } from '../../../src/listener/progress/progress-format.js';
import { range, simulate, sorted } from '../../support/simulated.js';

const PARALLEL = { max: 20, ordering: 'key' };

/** A listener that can be killed: it is stopped, and its group gets back the commits that it had before the stop. */
function service({ kafka, app, options, sleep }, changes, handler) {
  const listener = app.listen({ ...options, maxCrashes: 2, parallel: PARALLEL, ...changes }, handler);
  const commits = () => kafka.admin.listGroupOffsets('g');

  async function kill() {
    const before = await commits();

    await listener.stop();
    await kafka.admin.setGroupOffsets('g', before);
  }

  /** The offsets that the commits name as running alone. */
  async function named() {
    return (await commits()).flatMap(({ topic, partition, offset, metadata }) => {
      const progress = decodeProgress(
        metadata.replace('klamm:progress=', ''),
        `${topic}-${partition}`,
        offset,
      );
      return progress?.marks?.runningAlone ?? [];
    });
  }

  /** Kills it `times` times, each `afterMs` after its start, and starts it again. */
  async function restart(times: number, afterMs: number) {
    for (let kills = 0; kills < times; kills++) {
      await sleep(afterMs);
      await kill();
      await listener.start();
    }
  }

  return { listener, named, restart };
}

describe('the search for a record that ends the process', () => {
  it.each([0, 9, 10, 19, 20, 137, 199])('takes five restarts for record %i of 200', (culprit) =>
    simulate(async (stage) => {
      const { app, write, sleep, until, recovered } = stage;
      let hasCrashed = false;
      let restarts = 0;

      const { restart } = service(stage, {}, async (value) => {
        hasCrashed ||= Number(value) === culprit;
        await sleep(5);
        if (hasCrashed) await sleep(1000);
      });

      write(200);
      await app.start();

      for (; recovered.length === 0; restarts++) {
        await until(() => hasCrashed || recovered.length > 0);
        if (!hasCrashed) break;

        await restart(1, 0);
        hasCrashed = false;
      }

      expect({ restarts, recovered }).toEqual({ restarts: 5, recovered: [culprit] });
      await app.stop();
    }),
  );

  it('keeps the parallelism of a backlog after two kills', () =>
    simulate(
      async (stage) => {
        let finished = 0;

        const { restart } = service(stage, { parallel: { ...PARALLEL, max: 100 } }, async () => {
          await stage.sleep(100);
          finished++;
        });

        stage.write(2400);
        await stage.app.start();
        await restart(2, 300);

        finished = 0;
        await stage.sleep(1000);

        expect(finished).toBeGreaterThan(600);
        await stage.app.stop();
      },
      { partitions: 12 },
    ));

  it('lets repeated kills during slow calls hit different records', () =>
    simulate(async (stage) => {
      const finished = new Set<number>();
      const { restart } = service(stage, {}, async (value) => {
        await stage.sleep(1000);
        finished.add(Number(value));
      });

      stage.write(40);
      await stage.app.start();
      await restart(10, 300);

      finished.clear();
      await stage.until(() => finished.size + stage.recovered.length === 40);

      expect(stage.recovered).toEqual([]);
      await stage.app.stop();
    }));

  it('names no suspect that waits for the rate limit, and lets none starve', () =>
    simulate(
      async (stage) => {
        const { app, write, sleep, until } = stage;
        const calls: number[] = [];
        let callMs = 5000;
        let running = 0;

        const { named, restart } = service(stage, { rateLimit: { max: 4, perMs: 1000 } }, async (value) => {
          calls.push(Number(value));
          running++;
          await sleep(callMs);
          running--;
        });

        write(40);
        await app.start();
        await restart(2, 1500);
        await sleep(1500);
        callMs = 1;
        await restart(1, 0);
        await until(() => running === 0);

        const from = calls.length - 4;
        let timesNamed = 0;

        for (let look = 0; look < 50; look++, await sleep(97)) timesNamed += (await named()).length;
        expect(timesNamed).toBeLessThan(10);

        await until(() => new Set(calls.slice(from)).size === 40);
        expect(sorted([...new Set(calls)])).toEqual(range(0, 40));
        await app.stop();
      },
      { partitions: 4 },
    ));

  it('names no suspect while the circuit breaker is open', () =>
    simulate(
      async (stage) => {
        const { app, write, sleep, until } = stage;
        const finished = new Set<string>();
        let isDown = true;

        const { named, restart } = service(stage, { circuitBreaker: { probe: () => !isDown } }, (value) => {
          if (isDown) throw new Error('down');
          finished.add(value);
        });

        write(80);
        await app.start();
        await restart(6, 400);
        await sleep(200);

        for (let look = 0; look < 20; look++, await sleep(97)) expect(await named()).toEqual([]);

        isDown = false;
        await until(() => finished.size === 80);
        expect(stage.recovered).toEqual([]);
        await app.stop();
      },
      { partitions: 4 },
    ));

  it('cuts a batch into groups, and only the group that was running into single records', () =>
    simulate(async (stage) => {
      let sizes: number[] = [];
      let hangs = true;

      const { restart } = service(stage, { parallel: undefined, batch: { maxSize: 50 } }, async (values) => {
        sizes.push(values.length);
        if (hangs && values.includes('15')) await stage.sleep(1000);
      });

      stage.write(50);
      await stage.app.start();
      await restart(2, 300);
      await stage.sleep(300);
      expect(sizes).toEqual([50, 50, 10, 10]);

      sizes = [];
      hangs = false;
      await restart(1, 0);
      await stage.sleep(2000);

      expect(sizes).toEqual([...Array(10).fill(1), 10, 10, 10]);
      await stage.app.stop();
    }));

  it.each([
    [
      'runs on after callTimeoutMs',
      { callTimeoutMs: 300, maxAbandonedCalls: 100, retry: { delayMs: 60_000, maxDelayMs: 60_000 } },
      false,
    ],
    ['is acknowledged late', { ackMode: 'manual' }, true],
  ])('keeps the name of a suspect whose call %s, for ten seconds', (_, options, isManual) =>
    simulate(async (stage) => {
      const { app, write, sleep, until } = stage;
      const calls: number[] = [];
      let end!: () => void;
      const ended = new Promise<void>((resolve) => (end = resolve));

      const { named, restart } = service(stage, options, (value) => {
        calls.push(Number(value));
        return isManual ? undefined : ended;
      });

      write(2);
      await app.start();
      await restart(3, 100);

      calls.length = 0;
      await until(() => calls.length > 0);
      await sleep(9000);
      expect({ calls, named: await named() }).toEqual({ calls: [0], named: [0] });

      await sleep(2000);
      expect({ calls, named: await named() }).toEqual({ calls: [0, 1], named: [1] });

      end();
      await app.stop();
    }),
  );
});

describe('maxCrashes', () => {
  it('is turned off by Infinity', () =>
    simulate(async ({ kafka, app, options, write, until }) => {
      let calls = 0;

      write(1);
      app.listen({ ...options, maxCrashes: Infinity }, () => calls++);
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

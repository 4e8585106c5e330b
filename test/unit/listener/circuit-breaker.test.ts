import { describe, expect, test } from 'vitest';
import { BatchRecordError, KafkaApplication, onDiagnostic } from '../../../src/index.js';
import { eventsOf, fail } from '../../support/listeners.js';
import { range, simulate, sorted } from '../../support/simulated.js';
import { Down, KINDS, service } from './service.js';

const BY_KEY = { circuitBreaker: true, parallel: { max: 20, ordering: 'key' } };
const isOutage = (error) => error instanceof Down;
const isOpen = (listener) => listener.health().circuitBreaker === 'open';

async function start(stage, options, behaviour) {
  const db = service(stage, behaviour);
  const listener = stage.app.listen(
    { ...stage.options, ...options },
    options.batch ? db.handleBatch : db.handle,
  );

  await stage.app.start();
  return { db, listener };
}

describe('an outage', () => {
  test.for(Object.keys(KINDS))('costs a %s listener no record, attempt or rebalance', (kind) =>
    simulate(
      async (stage) => {
        const { db, listener } = await start(stage, {
          ...KINDS[kind],
          circuitBreaker: true,
          maxPollIntervalMs: 10_000,
        });
        const revoked = eventsOf(stage.app, 'revoked');

        stage.write(300, 60);
        await stage.until(() => db.handled.length >= 50);

        db.isDown = true;
        await stage.sleep(60_000);
        expect(listener.health()).toMatchObject({ healthy: false, live: true, circuitBreaker: 'open' });

        db.isDown = false;
        await stage.until(() => db.handled.length >= 300, 15_000);

        expect(sorted(db.handled)).toEqual(range(0, 300));
        expect([stage.recovered, revoked]).toEqual([[], []]);
        expect(range(0, 300).filter((value) => db.callsFor(value).at(-1).attempt !== 1)).toEqual([]);
        expect(listener.health()).toMatchObject({ healthy: true, circuitBreaker: 'closed' });
      },
      { partitions: 3 },
    ),
  );

  test.for([1, 20, 200])('gets under 500 calls in its first 8 s with max %i, and ever fewer', (max) =>
    simulate(async (stage) => {
      const { db } = await start(stage, { ...BY_KEY, parallel: { max, ordering: 'key' } });
      const from = stage.now();

      db.isDown = true;
      stage.write(1000, 500);
      await stage.sleep(600_000);

      expect(db.callsBetween(from, from + 8000).length).toBeLessThan(max + 120);
      expect(db.callsBetween(from + 540_000, from + 600_000).length).toBeLessThanOrEqual(13);

      db.isDown = false;
      await stage.until(() => db.handled.length === 1000, 15_000);

      expect(stage.recovered).toEqual([]);
      for (const key of range(0, 500))
        expect(db.handled.indexOf(key)).toBeLessThan(db.handled.indexOf(key + 500));
    }),
  );

  test.for([1, 30, 150, 1000, 20_000])('of %i ms costs no record that has a single attempt', (ms) =>
    simulate(async (stage) => {
      const errors = [];
      const errorHandler = (error) => void errors.push(error);
      const { db } = await start(stage, { ...BY_KEY, retry: { attempts: 1 }, errorHandler });

      stage.write(500);
      await stage.until(() => db.handled.length >= 40);

      db.isDown = true;
      await stage.sleep(ms);
      db.isDown = false;

      await stage.until(() => db.handled.length === 500);
      expect(errors).toEqual([]);
    }),
  );

  test('costs no record when they arrive one by one', () =>
    simulate(async (stage) => {
      const { db } = await start(stage, { ...BY_KEY, retry: { attempts: 2, delayMs: 0 } });

      for (let index = 0; index < 12; index++) {
        db.isDown = index >= 2 && index < 10;
        stage.write(1);
        await stage.sleep(3000);
      }

      await stage.until(() => db.handled.length + stage.recovered.length === 12);
      expect(stage.recovered).toEqual([]);
    }));

  test('costs no record when a rate limit makes each wait longer than loneRecordWaitMs', () =>
    simulate(async (stage) => {
      const { db } = await start(stage, { ...BY_KEY, rateLimit: { max: 1, perMs: 10_000 } });

      db.isDown = true;
      stage.write(5);
      await stage.sleep(200_000);
      db.isDown = false;

      await stage.until(() => db.handled.length + stage.recovered.length === 5, 100_000);
      expect(stage.recovered).toEqual([]);
    }));

  test('costs no record of a pipeline that filters some out', () =>
    simulate(
      async (stage) => {
        const db = service(stage);
        const { id, recover } = stage.options;

        await stage.kafka.admin.createTopics([{ name: 'out', partitions: 1 }]);
        stage.app
          .stream('in', { id, recover, circuitBreaker: true })
          .filter((value) => value % 2 === 0)
          .mapValues((value) => db.handle(value, {}).then(() => value))
          .to('out');

        db.isDown = true;
        stage.write(300);
        await stage.app.start();
        await stage.sleep(30_000);
        db.isDown = false;

        await stage.until(() => db.handled.length + stage.recovered.length === 150);
        expect(stage.recovered).toEqual([]);
      },
      { partitions: 3 },
    ));

  test('costs no record whose error names a delay beyond giveUpAfterMs', () =>
    simulate(async (stage) => {
      const { db } = await start(stage, { ...BY_KEY, retry: { delayMs: () => 6000, giveUpAfterMs: 5000 } });

      db.isDown = true;
      stage.write(100);
      await stage.sleep(30_000);
      db.isDown = false;

      await stage.until(() => db.handled.length + stage.recovered.length === 100);
      expect(stage.recovered).toEqual([]);
    }));

  test('costs no record when it comes back again and again', () =>
    simulate(async (stage) => {
      const { db } = await start(stage, { ...BY_KEY, retry: { attempts: 1 } });
      stage.write(2000);

      for (let round = 0; round < 10; round++) {
        const target = db.handled.length + 10;
        await stage.until(() => db.handled.length >= target);

        db.isDown = true;
        await stage.sleep(700);
        db.isDown = false;
      }

      await stage.until(() => db.handled.length + stage.recovered.length === 2000);
      expect(stage.recovered).toEqual([]);
    }));

  test('is not taken for bad records after tombstones and single calls that succeed', () =>
    simulate(async (stage) => {
      const db = service(stage);
      const needsNoDatabase = (value) => value === null || (value >= 50 && value % 4 === 0);

      stage.app.listen(
        { ...stage.options, ...BY_KEY, retry: { attempts: 1 } },
        (value, context) => needsNoDatabase(value) || db.handle(value, context),
      );

      db.isDown = true;
      stage.write(50);
      await stage.app.start();

      for (let round = 0; round < 10; round++) {
        await stage.sleep(20_000);
        stage.writeTombstone();
        stage.write(2);
      }

      db.isDown = false;
      await stage.until(() => db.handled.length + stage.recovered.length === 65);
      expect(stage.recovered).toEqual([]);
    }));

  test('that isOutage reports is not probed by the function before the delay that its error names', () =>
    simulate(async (stage) => {
      const circuitBreaker = { isOutage, probe: () => true };
      const { db } = await start(stage, { ...BY_KEY, circuitBreaker, retry: { delayMs: () => 4000 } });

      db.isDown = true;
      stage.write(200);
      await stage.sleep(3500);
      expect(db.calls).toHaveLength(20);
    }));

  test('in which calls never return leaves the listener live, and able to go on', () =>
    simulate(async (stage) => {
      const db = service(stage);
      const options = {
        ...stage.options,
        ...BY_KEY,
        parallel: { max: 50, ordering: 'key' },
        callTimeoutMs: 50,
      };
      const listener = stage.app.listen(options, (value, context) =>
        db.isDown ? new Promise(() => {}) : db.handle(value, context),
      );

      db.isDown = true;
      stage.write(500);
      await stage.app.start();
      await stage.sleep(120_000);
      expect(listener.health().live).toBe(true);

      db.isDown = false;
      await stage.until(() => db.handled.length === 500);
    }));

  test('is followed by a ramp up to full parallelism', () =>
    simulate(async (stage) => {
      const { db } = await start(stage, { ...BY_KEY, parallel: { max: 64, ordering: 'key' } });

      db.isDown = true;
      stage.write(1000);
      await stage.sleep(2000);
      db.isDown = false;

      await stage.until(() => db.handled.length === 1000);
      const after = db.calls.slice(-1000);
      const callsAtOnce = [...new Set(after.map(({ at }) => at))].map(
        (time) => after.filter(({ at }) => at === time).length,
      );

      expect(callsAtOnce.slice(0, 10)).toEqual([1, 1, 1, 2, 4, 8, 16, 32, 64, 64]);
    }));

  test('shows with its error in health, events, the log and diagnostics', () =>
    simulate(async (stage) => {
      const { db } = await start(stage, BY_KEY);
      const events = eventsOf(stage.app, 'circuitBreaker');
      const published = [];
      const unsubscribe = onDiagnostic('klamm:circuit-breaker', (event) => published.push(event));

      db.isDown = true;
      stage.write(100);
      await stage.sleep(1000);

      expect(stage.app.health()).toMatchObject({
        healthy: false,
        live: true,
        listeners: [
          { problems: [{ code: 'CIRCUIT_OPEN', message: expect.stringContaining('database is down') }] },
        ],
      });

      db.isDown = false;
      await stage.until(() => db.handled.length === 100);
      unsubscribe();

      const changes = ['open', 'closed'].map((state) => ({
        state,
        listenerId: 'g',
        error: expect.any(Down),
      }));
      expect(events).toMatchObject(changes);
      expect(published).toMatchObject(changes);
      expect(stage.logged.filter((line) => line.includes('circuit breaker'))).toEqual([
        expect.stringContaining('is open: The database is down'),
        expect.stringContaining('has closed after 1.'),
      ]);
    }));

  test('does not delay a stop, and its records are handled after the next start', () =>
    simulate(async (stage) => {
      const { db, listener } = await start(stage, BY_KEY);
      const events = eventsOf(stage.app, 'circuitBreaker');

      db.isDown = true;
      stage.write(100);
      await stage.sleep(30_000);

      const from = stage.now();
      await listener.stop();
      expect(stage.now() - from).toBeLessThan(200);
      expect(events.map(({ state }) => state)).toEqual(['open', 'closed']);

      db.isDown = false;
      await listener.start();
      await stage.until(() => db.handled.length === 100);
    }));

  test('does not keep the breaker open once a seek has discarded the failing records', () =>
    simulate(async (stage) => {
      const { db, listener } = await start(stage, BY_KEY);

      db.isDown = true;
      stage.write(20);
      await stage.until(() => isOpen(listener));

      listener.seek({ offset: 'end' });
      await stage.until(() => !isOpen(listener));
      expect(listener.health().healthy).toBe(true);
    }));

  test('is not probed before the delay that its error names', () =>
    simulate(async (stage) => {
      const { db, listener } = await start(stage, {
        ...BY_KEY,
        retry: { byError: [[Down, { delayMs: () => 10_000 }]] },
      });

      db.isDown = true;
      stage.write(100);
      await stage.until(() => isOpen(listener));

      const from = stage.now();
      await stage.sleep(25_000);
      expect(db.callsBetween(from, Infinity)).toHaveLength(2);
    }));

  test('gets no further probes while a slow isOutage judges one', () =>
    simulate(async (stage) => {
      const circuitBreaker = { isOutage: () => stage.sleep(10).then(() => true), probeDelayMs: 20 };
      const { db, listener } = await start(stage, { ...BY_KEY, circuitBreaker }, { callMs: 1 });

      db.isDown = true;
      stage.write(100);
      await stage.until(() => isOpen(listener));

      const from = stage.now();
      await stage.sleep(1000);

      // The pause doubles from 20 ms.
      expect(db.callsBetween(from, Infinity).length).toBeLessThanOrEqual(5);
    }));

  test('does not count towards giveUpAfterMs', () =>
    simulate(async (stage) => {
      let failures = 0;
      const isBad = (value) => value === 0 && ++failures <= 3;
      const { db } = await start(
        stage,
        { ...BY_KEY, retry: { giveUpAfterMs: 10_000, delayMs: 1000 } },
        { isBad },
      );

      stage.write(50);
      await stage.until(() => failures === 2);

      db.isDown = true;
      stage.write(50);
      await stage.sleep(60_000);
      db.isDown = false;

      await stage.until(() => db.handled.length + stage.recovered.length === 100);
      expect(stage.recovered).toEqual([]);
    }));
});

describe('bad records', () => {
  const isBad = (value) => value >= 100 && value < 150;

  test.for([
    ['record', 3],
    ['record', 300],
    ['several members', 300],
    ['retry topics', 3],
    ['retry topics', 300],
    ['share', 3],
    ['share', 300],
  ])('are recovered by a %s listener, when %i good ones follow a run of 50', ([kind, after]) =>
    simulate(async (stage) => {
      const { db, listener } = await start(stage, { ...KINDS[kind], circuitBreaker: true }, { isBad });

      stage.write(150 + after);
      await stage.until(() => stage.recovered.length + db.handled.length === 150 + after, 15_000);

      expect(sorted(stage.recovered)).toEqual(range(100, 150));
      expect(listener.health().healthy).toBe(true);
    }),
  );

  test('in a batch are not charged for an attempt in which only another record failed', () =>
    simulate(async (stage) => {
      const options = { batch: true, circuitBreaker: { probe: () => true }, retry: { attempts: 3 } };
      const calls = [];

      stage.app.listen({ ...stage.options, ...options }, (values) => {
        throw calls.push(values.join()) === 1
          ? new BatchRecordError(0, new Error('boom'))
          : new Error('boom');
      });

      stage.write(2);
      await stage.app.start();
      await stage.until(() => stage.recovered.length === 2);

      expect(calls).toEqual(['0,1', '0,1', '0,1', '1']);
    }));

  test.for([{ parallel: { max: 2, ordering: 'none' } }, { share: true, retry: { attempts: 3 } }])(
    'do not hold the good records behind them in an unordered batch (%j)',
    (options) =>
      simulate(async (stage) => {
        const breaking = { ...options, batch: { maxSize: 3 }, circuitBreaker: true };
        const { db } = await start(stage, breaking, { isBad: (value) => value % 3 === 0 });

        stage.write(6);
        await stage.until(() => stage.recovered.length + db.handled.length === 6, 15_000);
        expect(sorted(stage.recovered)).toEqual([0, 3]);
      }),
  );

  test('are recovered when all records have started at once', () =>
    simulate(async (stage) => {
      const { db } = await start(stage, { ...BY_KEY, parallel: { max: 200, ordering: 'key' } }, { isBad });

      stage.write(200);
      await stage.until(() => stage.recovered.length === 50 && db.handled.length === 150, 15_000);
      expect(sorted(stage.recovered)).toEqual(range(100, 150));
    }));

  test('have their usual attempts and delays among good ones, and never open the breaker', () =>
    simulate(async (stage) => {
      const options = { ...BY_KEY, retry: { attempts: 3, delayMs: 50 } };
      const { db } = await start(stage, options, { isBad: (value) => value % 10 === 0 && value < 900 });
      const events = eventsOf(stage.app, 'circuitBreaker');

      stage.write(1000);
      await stage.until(() => stage.recovered.length === 90, 1000);

      for (const value of stage.recovered)
        expect(db.callsFor(value).map(({ attempt }) => attempt)).toEqual([1, 2, 3]);
      expect(events).toEqual([]);
    }));

  test('are recovered when every other record after the run is bad too', () =>
    simulate(async (stage) => {
      const { db } = await start(stage, BY_KEY, { isBad: (value) => value < 50 || value % 2 === 0 });

      stage.write(450);
      await stage.until(() => db.handled.length + stage.recovered.length === 450, 15_000);
      expect(stage.recovered).toHaveLength(250);
    }));

  test('are recovered in a topic of tombstones', () =>
    simulate(async (stage) => {
      const recovered = [];
      const recover = ({ offset }) => void recovered.push(Number(offset));

      stage.app.listen(
        { ...stage.options, circuitBreaker: true, recover },
        (_, { record }) => record.offset % 5n === 0n && fail(),
      );
      for (let count = 0; count < 100; count++) stage.writeTombstone();

      await stage.app.start();
      await stage.sleep(10_000);
      expect(recovered).toEqual(range(0, 20).map((index) => index * 5));
    }));

  test('that hang are recovered, although the good ones have long finished when they time out', () =>
    simulate(async (stage) => {
      stage.app.listen({ ...stage.options, ...BY_KEY, callTimeoutMs: 1000 }, (value) =>
        value % 40 === 7 ? new Promise(() => {}) : stage.sleep(1),
      );
      const events = eventsOf(stage.app, 'circuitBreaker');

      stage.write(200);
      await stage.app.start();
      await stage.until(() => stage.recovered.length === 5, 15_000);
      expect(events).toEqual([]);
    }));

  test('wait loneRecordWaitMs for another record when one fails alone', () =>
    simulate(async (stage) => {
      const { db, listener } = await start(stage, BY_KEY, { isBad: () => true });

      stage.write(1);
      await stage.until(() => stage.recovered.length === 1);

      expect(db.calls.at(-1).at - db.calls[0].at).toBeGreaterThanOrEqual(5000);
      expect(db.calls.at(-1).at - db.calls[0].at).toBeLessThan(5100);
      expect(listener.health().healthy).toBe(true);
    }));

  test('that follow each other in the only busy partition do not stop it', () =>
    simulate(
      async (stage) => {
        const { db } = await start(
          stage,
          { circuitBreaker: true },
          { isBad: (value) => value >= 5 && value < 8 },
        );

        stage.write(20, 1);
        await stage.until(() => db.handled.length === 17);
        expect(stage.recovered).toEqual([5, 6, 7]);
      },
      { partitions: 3 },
    ));

  test.for([
    { place: 'a retry topic', retry: { topics: true, maxDelayMs: 600_000 }, recovered: [] },
    { place: 'recovery', retry: { giveUpAfterMs: 2000 }, recovered: [0] },
  ])('that name a long delay go to $place, and do not block their partition', ({ retry, recovered }) =>
    simulate(
      async (stage) => {
        const options = { circuitBreaker: true, retry: { ...retry, delayMs: () => 600_000 } };
        const { db } = await start(stage, options, { isBad: (value) => value === 0 });

        stage.write(30);
        await stage.until(() => db.handled.length === 29, 2000);
        expect(stage.recovered).toEqual(recovered);
      },
      { partitions: 3 },
    ),
  );

  test('still count as one when a lone record is delivered again', () =>
    simulate(async (stage) => {
      const { listener } = await start(stage, BY_KEY, { isBad: () => true });

      stage.write(1);
      await stage.sleep(1000);
      listener.seek({ offset: 'beginning' });

      await stage.sleep(10_000);
      expect(stage.recovered).toEqual([0]);
    }));

  test('at the end of the topic wait for the next good records', () =>
    simulate(async (stage) => {
      const { listener } = await start(stage, BY_KEY, { isBad: (value) => value < 3 });

      stage.write(3);
      await stage.sleep(60_000);
      expect([stage.recovered, isOpen(listener)]).toEqual([[], true]);

      stage.write(2);
      await stage.until(() => stage.recovered.length === 3);
    }));

  test.for([
    ['cannot be deserialized', { value: { deserialize: () => fail() } }],
    ['are not retryable', { retry: { notRetryable: [Error] } }],
  ])('that %s are recovered at once', ([, options]) =>
    simulate(async (stage) => {
      await start(stage, { ...BY_KEY, ...options }, { isBad: () => true });
      const events = eventsOf(stage.app, 'circuitBreaker');

      stage.write(100);
      await stage.until(() => stage.recovered.length === 100, 1000);
      expect(events).toEqual([]);
    }),
  );
});

describe('on one partition in strict order', () => {
  const DECIDERS = {
    isOutage: () => ({ isOutage }),
    'an asynchronous isOutage': () => ({ isOutage: async (error) => isOutage(error) }),
    'a probe that returns false': (db) => ({ probe: () => !db().isDown }),
    'a probe that throws': (db) => ({
      probe: async () => (db().isDown ? Promise.reject(new Down()) : undefined),
    }),
  };

  test.for(Object.keys(DECIDERS))('%s tells an outage from 50 bad records', (name) =>
    simulate(async (stage) => {
      const options = { circuitBreaker: DECIDERS[name](() => db), retry: { attempts: 1 } };
      const { db, listener } = await start(stage, options, { isBad: (value) => value >= 10 && value < 60 });
      const events = eventsOf(stage.app, 'circuitBreaker');

      db.isDown = true;
      stage.write(70);
      await stage.sleep(60_000);

      expect([stage.recovered, isOpen(listener)]).toEqual([[], true]);
      expect(db.calls.length).toBeLessThan(name.includes('probe') ? 2 : 25);

      db.isDown = false;
      await stage.until(() => db.handled.length === 20);

      expect(stage.recovered).toEqual(range(10, 60));
      expect(events.map(({ state }) => state)).toEqual(['open', 'closed']);
    }),
  );

  test('with neither, records are recovered until failureThreshold have failed in a row', () =>
    simulate(async (stage) => {
      const { db, listener } = await start(stage, { circuitBreaker: { failureThreshold: 4 } });

      db.isDown = true;
      stage.write(20);
      await stage.sleep(60_000);

      expect(stage.recovered).toEqual([0, 1, 2]);
      expect(listener.health().problems[0].message).toMatch(/give circuitBreaker an isOutage or a probe/);

      db.isDown = false;
      await stage.until(() => db.handled.length === 17);
    }));

  test('with neither, a batch is halved, so that only its bad record is recovered, or nine in an outage', () =>
    simulate(async (stage) => {
      const handled = [];
      let isDown = false;

      const listener = stage.app.listen({ ...stage.options, batch: true, circuitBreaker: true }, (values) => {
        if (isDown || values.includes('333')) fail();
        handled.push(...values);
      });

      stage.write(500);
      await stage.app.start();
      await stage.until(() => handled.length === 499, 5000);
      expect(stage.recovered).toEqual([333]);

      isDown = true;
      stage.write(500);
      await stage.sleep(60_000);
      expect([stage.recovered, isOpen(listener)]).toEqual([[333, ...range(500, 509)], true]);
    }));

  test('circuitBreaker: true keeps the isOutage of the defaults', () =>
    simulate(async (stage) => {
      const app = new KafkaApplication(stage.kafka, {
        listener: { autoOffsetReset: 'earliest', circuitBreaker: { isOutage } },
      });
      const listener = app.listen({ ...stage.options, circuitBreaker: true }, () => fail(new Down()));

      stage.write(5);
      await app.start();
      await stage.until(() => isOpen(listener));
      expect(stage.recovered).toEqual([]);
    }));

  test('a probe that hangs does not take the member out of its group', () =>
    simulate(async (stage) => {
      const circuitBreaker = { probe: () => new Promise(() => {}) };
      const { db, listener } = await start(stage, { circuitBreaker, maxPollIntervalMs: 5000 });
      const revoked = eventsOf(stage.app, 'revoked');

      db.isDown = true;
      stage.write(1);
      await stage.until(() => isOpen(listener), 15_000);

      expect(revoked).toEqual([]);
    }));

  test('a probe that hangs is aborted, counts as failed, and does not delay a stop', () =>
    simulate(async (stage) => {
      const signals = [];
      const probe = ({ signal }) => new Promise(() => signals.push(signal));
      const { db, listener } = await start(stage, { circuitBreaker: { probe }, callTimeoutMs: 1000 });

      db.isDown = true;
      stage.write(1);
      await stage.until(() => signals.length === 3);
      expect(listener.health().problems[0].message).toMatch(/has not returned within 1000 ms/);

      await listener.stop();
      expect(signals.map(({ aborted }) => aborted)).toEqual([true, true, true]);
    }));
});

test('an isOutage that throws is logged, and calls are compared as without it', () =>
  simulate(async (stage) => {
    const circuitBreaker = { isOutage: (error) => error.code.startsWith('ECONN') };
    const { db } = await start(stage, { ...BY_KEY, circuitBreaker }, { isBad: (value) => value === 50 });

    db.isDown = true;
    stage.write(100);
    await stage.sleep(20_000);
    db.isDown = false;

    await stage.until(() => db.handled.length === 99 && stage.recovered.length === 1);
    expect(stage.logged).toContainEqual(expect.stringContaining('isOutage of listener "g" failed'));
  }));

test('calls that time out open the breaker, even if isOutage does not know that error', () =>
  simulate(async (stage) => {
    const db = service(stage);
    const hang = (signal) => new Promise((_, reject) => signal.addEventListener('abort', reject));
    const options = { ...stage.options, ...BY_KEY, circuitBreaker: { isOutage }, callTimeoutMs: 500 };
    const listener = stage.app.listen(options, (value, context) =>
      db.isDown ? hang(context.signal) : db.handle(value, context),
    );

    db.isDown = true;
    stage.write(100);
    await stage.app.start();
    await stage.sleep(60_000);
    expect(listener.health()).toMatchObject({ circuitBreaker: 'open', live: true });
    expect(listener.health().problems[0].message).toMatch(/give circuitBreaker a probe function/);

    db.isDown = false;
    await stage.until(() => db.handled.length === 100);
  }));

test('a share listener that stops during an outage recovers only records on their last delivery', () =>
  simulate(async (stage) => {
    const { db, listener } = await start(stage, { ...KINDS.share, circuitBreaker: true });

    db.isDown = true;
    stage.write(15);

    // The simulated brokers allow ten deliveries.
    for (let delivery = 1; delivery <= 10; delivery++) {
      expect(stage.recovered).toEqual([]);
      await listener.start();
      await stage.sleep(10_000);

      const from = stage.now();
      await listener.stop();
      expect(stage.now() - from).toBeLessThan(1000);
    }

    expect(sorted(stage.recovered)).toEqual(range(0, 15));
  }));

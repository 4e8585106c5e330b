import { expect, test } from 'vitest';
import { KafkaApplication } from '../../../src/index.js';
import { eventsOf } from '../../support/listeners.js';
import { range, simulate, sorted } from '../../support/simulated.js';
import { KINDS, service } from './service.js';

const rateLimit = { max: 10, perMs: 1000 };

function busiestWindow(times) {
  return Math.max(...times.map((from) => times.filter((at) => at >= from && at <= from + 1000).length));
}

test.for(Object.keys(KINDS))('holds in every window for a %s listener, retries included', (kind) =>
  simulate(
    async (stage) => {
      const db = service(stage, { isBad: (value) => value % 10 === 0 });
      const handle = KINDS[kind].batch ? db.handleBatch : db.handle;
      const times = [];

      stage.app.listen({ ...stage.options, ...KINDS[kind], rateLimit }, (value, context) => {
        times.push(stage.now());
        return handle(value, context);
      });

      await stage.app.start();
      stage.write(5);
      await stage.sleep(900);
      stage.write(195);
      await stage.until(() => db.handled.length + stage.recovered.length === 200);

      expect(busiestWindow(times)).toBe(10);
      expect(times.at(-1) - times[0]).toBeLessThan(times.length * 110 + 2000);
      expect(sorted(stage.recovered)).toEqual(range(0, 20).map((index) => index * 10));
    },
    { partitions: 3 },
  ),
);

test('counts from the start of the handler, however long a deserializer takes, and leaves filtered records out', () =>
  simulate(async (stage) => {
    const times = [];
    const value = {
      deserialize: (bytes) => stage.sleep(Number(bytes) < 40 ? 900 : 1).then(() => Number(bytes)),
    };
    const options = { ...KINDS.record, rateLimit, value, filter: (number) => number % 4 === 0 };

    stage.app.listen({ ...stage.options, ...options }, () => void times.push(stage.now()));
    stage.write(200);
    await stage.app.start();

    await stage.until(() => times.length === 50, 15_000);
    expect(busiestWindow(times)).toBe(10);
  }));

test('holds when an interceptor runs the handler twice', () =>
  simulate(async (stage) => {
    const times = [];
    const interceptors = [(_, next) => next().then(next)];

    stage.app.listen(
      { ...stage.options, ...KINDS.record, rateLimit, interceptors },
      () => void times.push(stage.now()),
    );
    stage.write(50);
    await stage.app.start();

    await stage.until(() => times.length === 100, 12_000);
    expect(busiestWindow(times)).toBe(10);
  }));

test("an interceptor's second next() waits without timing out, and without delaying a stop", () =>
  simulate(async (stage) => {
    const db = service(stage);
    const options = { rateLimit: { max: 1, perMs: 60_000 }, callTimeoutMs: 100, retry: { attempts: 1 } };
    const interceptors = [(_, next) => next().then(next)];
    const listener = stage.app.listen({ ...stage.options, ...options, interceptors }, db.handle);

    stage.write(1);
    await stage.app.start();
    await stage.sleep(5000);

    const from = stage.now();
    await listener.stop();

    expect(stage.now() - from).toBeLessThan(200);
    expect([db.handled, stage.recovered]).toEqual([[0], []]);
  }));

test('shares the calls among members and partitions', () =>
  simulate(
    async (stage) => {
      const partitions = [];

      stage.app.listen({ ...stage.options, concurrency: 2, rateLimit }, async (_, { record }) => {
        partitions.push(record.partition);
        await stage.sleep(1);
      });

      await stage.app.start();
      stage.write(400);
      await stage.until(() => partitions.length >= 100);

      for (const partition of range(0, 4))
        expect(partitions.filter((it) => it === partition).length).toBeGreaterThan(15);
    },
    { partitions: 4 },
  ));

test.for(['record', 'share'])(
  'does not delay the stop of a %s listener, and holds across its restart',
  (kind) =>
    simulate(async (stage) => {
      const db = service(stage);
      const options = { ...KINDS[kind], rateLimit: { max: 2, perMs: 60_000 }, maxPollIntervalMs: 10_000 };
      const listener = stage.app.listen(
        { ...stage.options, ...options, idleEventIntervalMs: 5000 },
        db.handle,
      );
      const events = eventsOf(stage.app, 'revoked', 'idle');

      stage.write(4);
      await stage.app.start();
      await stage.sleep(30_000);
      expect([events, listener.health().healthy]).toEqual([[], true]);

      const from = stage.now();
      await listener.stop();
      expect(stage.now() - from).toBeLessThan(1000);

      await listener.start();
      await stage.until(() => db.handled.length === 4);

      expect(sorted(db.handled)).toEqual([0, 1, 2, 3]);
      expect(db.calls[2].at - db.calls[0].at).toBeGreaterThan(60_000);
    }),
);

test('does not delay a rebalance', () =>
  simulate(
    async (stage) => {
      const options = { ...stage.options, rateLimit: { max: 1, perMs: 600_000 } };

      stage.app.listen(options, () => {});
      stage.write(10);
      await stage.app.start();

      const second = stage.app.listen({ ...options, id: 'second', groupId: 'g' }, () => {});
      await stage.sleep(5000);
      expect(second.assignment()).toHaveLength(1);
    },
    { partitions: 2 },
  ));

test('gives each listener its own limit as a default, and false turns it off', () =>
  simulate(async (stage) => {
    const app = new KafkaApplication(stage.kafka, {
      listener: { autoOffsetReset: 'earliest', rateLimit: { max: 3, perMs: 60_000 } },
    });
    const counts = { a: 0, b: 0, c: 0 };

    for (const id of ['a', 'b', 'c'])
      app.listen({ id, topics: 'in', ...(id === 'c' && { rateLimit: false }) }, () => counts[id]++);

    stage.write(10);
    await app.start();
    await stage.sleep(10_000);
    expect(counts).toEqual({ a: 3, b: 3, c: 10 });
  }));

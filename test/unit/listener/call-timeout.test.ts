import { expect, test } from 'vitest';
import { eventsOf } from '../../support/listeners.js';
import { range, simulate, sorted } from '../../support/simulated.js';
import { KINDS } from './service.js';

const never = () => new Promise(() => {});

/** Reads the committed values of a topic, with a listener of its own. */
function collect(stage, topic) {
  const values = [];

  stage.app.listen({ id: topic, topics: topic }, (value) => void values.push(value));
  return values;
}

test.for(Object.keys(KINDS))(
  'a hung call of a %s listener fails, and its member stays in the group',
  (kind) =>
    simulate(async (stage) => {
      const [handled, aborts] = [[], []];
      const retry = { ...KINDS[kind].retry, attempts: 3 };
      const batch = KINDS[kind].batch && { maxSize: 1 };
      const options = { ...KINDS[kind], batch, retry, callTimeoutMs: 3000, maxPollIntervalMs: 5000 };

      const listener = stage.app.listen({ ...stage.options, ...options }, (value, { signal }) => {
        const from = stage.now();
        if (Number(value) !== 3) return void handled.push(Number(value));

        signal.addEventListener('abort', () => aborts.push([stage.now() - from, signal.reason.code]));
        return never();
      });

      await stage.app.start();
      const revoked = eventsOf(stage.app, 'revoked');

      stage.write(6);
      await stage.until(() => stage.recovered.length === 1 && handled.length === 5);

      expect(aborts).toEqual(range(0, 3).map(() => [3000, 'CALL_TIMED_OUT']));
      expect([stage.recovered, revoked]).toEqual([[3], []]);
      expect(listener.health()).toMatchObject({ healthy: true, live: true, abandonedCalls: 3 });
    }),
);

test('a call that returns because its signal has aborted still counts as failed', () =>
  simulate(async (stage) => {
    const listener = stage.app.listen(
      { ...stage.options, callTimeoutMs: 100, ackMode: 'manual' },
      (_, { signal, ack }) =>
        new Promise((resolve) => signal.addEventListener('abort', () => resolve(ack()))),
    );

    stage.write(1);
    await stage.app.start();
    await stage.until(() => stage.recovered.length === 1);
    expect(listener.health().abandonedCalls).toBe(0);
  }));

test('what an abandoned call does through its context is void', () =>
  simulate(async (stage) => {
    const calls = [];
    const options = { callTimeoutMs: 100, ackMode: 'manual', retry: { delayMs: 1000 } };

    stage.app.listen({ ...stage.options, ...options }, async (value, context) => {
      const { attempt, ack, nack, seek, pause, commit } = context;
      calls.push(`${value}#${attempt}`);
      if (calls.length > 1) return ack();

      await stage.sleep(200);
      calls.push(context.signal.reason.code);
      await ack();
      nack();
      seek({ offset: 'end' });
      pause();
      await commit();
    });

    stage.write(2);
    await stage.app.start();
    await stage.sleep(5000);
    expect(calls).toEqual(['0#1', 'CALL_TIMED_OUT', '0#2', '1#1']);
  }));

test.for([false, true])(
  'the result of an abandoned call is not sent, with transactional: %s',
  (transactional) =>
    simulate(async (stage) => {
      await stage.kafka.admin.createTopics([{ name: 'out', partitions: 1 }]);

      const written = collect(stage, 'out');
      const options = { callTimeoutMs: 500, transactional, sendTo: 'out', retry: { delayMs: 2000 } };

      stage.app.listen({ ...stage.options, ...options }, async (_, context) => {
        if (transactional) await context.tx.send({ topic: 'out', value: `before ${context.attempt}` });
        if (context.attempt === 1) await stage.sleep(1000);
        if (transactional) void context.tx.send({ topic: 'out', value: `after ${context.attempt}` });
        return `result ${context.attempt}`;
      });

      stage.write(1);
      await stage.app.start();
      await stage.sleep(10_000);
      expect(written).toEqual(transactional ? ['before 2', 'after 2', 'result 2'] : ['result 2']);
    }),
);

test.for(['deserializer', 'filter', 'interceptor'])(
  'a slow %s times out too, and the handler is not called late',
  (step) =>
    simulate(async (stage) => {
      const handled = [];
      const delay = (value) => stage.sleep(String(value) === '1' ? 1000 : 1);

      const options = {
        deserializer: { value: { deserialize: (bytes) => delay(bytes).then(() => String(bytes)) } },
        filter: { filter: (value) => delay(value).then(() => true) },
        interceptor: { interceptors: [({ record }, next) => delay(record.value).then(next)] },
      }[step];

      stage.app.listen(
        { ...stage.options, ...options, callTimeoutMs: 100 },
        (value) => void handled.push(value),
      );
      stage.write(3);
      await stage.app.start();
      await stage.sleep(5000);

      expect([handled, stage.recovered]).toEqual([['0', '2'], [1]]);
    }),
);

test('the signal of a call that has returned without an ack still aborts when its partition is revoked', () =>
  simulate(async (stage) => {
    const signals = [];
    const options = { ...stage.options, callTimeoutMs: 100, ackMode: 'manual' };
    const listener = stage.app.listen(options, (_, { signal }) => void signals.push(signal));

    stage.write(1);
    await stage.app.start();
    await stage.sleep(1000);
    expect(signals[0].aborted).toBe(false);

    await listener.stop();
    expect(signals[0].reason.code).toBe('PARTITION_LOST');
  }));

test('what a call has paused is resumed when it is abandoned', () =>
  simulate(async (stage) => {
    const calls = [];

    stage.app.listen({ ...stage.options, callTimeoutMs: 100 }, (value, { pause, record }) => {
      if (calls.push(value) > 1) return undefined;

      pause({ topic: record.topic, partition: record.partition });
      return never();
    });

    stage.write(2);
    await stage.app.start();
    await stage.sleep(1000);
    expect(calls).toEqual(['0', '0', '1']);
  }));

test('a call that times out while its transaction waits for the brokers spends no attempt, and stays live', () =>
  simulate(async (stage) => {
    await stage.kafka.admin.createTopics([{ name: 'out', partitions: 1 }]);

    const written = collect(stage, 'out');
    const options = {
      transactional: true,
      callTimeoutMs: 500,
      retry: { attempts: 1 },
      maxPollIntervalMs: 10_000,
    };

    stage.app.listen({ ...stage.options, ...options }, (value, { tx }) => tx.send({ topic: 'out', value }));
    await stage.app.start();

    const fault = stage.faults.failNext('Produce', 'NOT_ENOUGH_REPLICAS', { times: Infinity });
    stage.write(1);
    await stage.sleep(30_000);
    expect(stage.app.health()).toMatchObject({ healthy: false, live: true });

    fault.cancel();
    await stage.until(() => written.length + stage.recovered.length > 0);
    expect([written, stage.recovered]).toEqual([['0'], []]);
  }));

test('a call that times out because it sends without end spends its attempts', () =>
  simulate(async (stage) => {
    await stage.kafka.admin.createTopics([{ name: 'out', partitions: 1 }]);

    stage.app.listen({ ...stage.options, transactional: true, callTimeoutMs: 300 }, async (value, { tx }) => {
      for (;;) await tx.send({ topic: 'out', value });
    });

    stage.write(1);
    await stage.app.start();
    await stage.sleep(5000);
    expect(stage.recovered).toEqual([0]);
  }));

test('a deserializer that hangs fails only its own record of a batch', () =>
  simulate(async (stage) => {
    const handled = [];
    const value = { deserialize: async (bytes) => (String(bytes) === '2' ? never() : Number(bytes)) };

    stage.app.listen({ ...stage.options, batch: true, value, callTimeoutMs: 100 }, (values, { signal }) => {
      signal.throwIfAborted();
      handled.push(...values);
    });

    stage.write(5);
    await stage.app.start();
    await stage.until(() => handled.length === 4);
    expect(stage.recovered).toEqual([2]);
  }));

test('each record of a pipeline has the whole time, and only the hung one fails', () =>
  simulate(async (stage) => {
    await stage.kafka.admin.createTopics([{ name: 'out', partitions: 1 }]);

    const written = collect(stage, 'out');
    const { id, recover } = stage.options;

    stage.app
      .stream('in', { id, recover, callTimeoutMs: 100, retry: { attempts: 1 } })
      .mapValues((value) => stage.sleep(value === '5' ? 300 : 80).then(() => value))
      .to('out');

    stage.write(8);
    await stage.app.start();
    await stage.sleep(10_000);

    expect([written.map(Number), stage.recovered]).toEqual([[0, 1, 2, 3, 4, 6, 7], [5]]);
  }));

test('abandoned calls are bounded and show in health, and calls go on when they return', () =>
  simulate(async (stage) => {
    const [hung, handled] = [[], []];
    let isHanging = true;

    const listener = stage.app.listen(
      { id: 'g', topics: 'in', ...KINDS.record, callTimeoutMs: 100 },
      (value) =>
        isHanging ? new Promise((resolve) => hung.push(resolve)) : void handled.push(Number(value)),
    );

    stage.write(500);
    await stage.app.start();
    await stage.sleep(60_000);

    expect(hung.length).toBeGreaterThanOrEqual(120);
    expect(hung.length).toBeLessThan(140);
    expect(stage.app.health()).toMatchObject({ healthy: false, live: false });
    expect(listener.health()).toMatchObject({
      abandonedCalls: hung.length,
      problems: [{ code: 'TOO_MANY_ABANDONED_CALLS' }],
    });

    isHanging = false;
    for (const resolve of hung) resolve();

    await stage.until(() => handled.length === 500);
    expect(sorted(handled)).toEqual(range(0, 500));
    expect(listener.health()).toMatchObject({ healthy: true, live: true, abandonedCalls: 0 });
  }));

test('a thousand calls share one timer', () =>
  simulate(async (stage) => {
    const { setTimeout } = globalThis;
    let [timers, calls] = [0, 0];

    stage.app.listen({ ...stage.options, ...KINDS.record, callTimeoutMs: 200_000 }, () =>
      stage.sleep(1).then(() => calls++),
    );
    await stage.app.start();

    globalThis.setTimeout = (callback, ms, ...rest) => {
      if (ms > 190_000) timers++;
      return setTimeout(callback, ms, ...rest);
    };

    stage.write(1000);
    await stage.until(() => calls === 1000);
    expect(timers).toBe(1);
  }));

test('a listener is not live once it has failed, or while a call hangs without a timeout', () =>
  simulate(async (stage) => {
    const failing = { id: 'failing', topics: 'in', recover: 'stop', retry: { attempts: 1 } };

    stage.app.listen(failing, () => Promise.reject(new Error('boom')));
    stage.app.listen({ id: 'hung', topics: 'in', maxPollIntervalMs: 5000 }, never);
    stage.app.listen({ id: 'stuck', topics: 'in' }, () => Promise.reject(new Error('boom')));
    expect(stage.app.health()).toMatchObject({ healthy: false, live: true });

    await stage.app.start();
    stage.write(1);
    await stage.sleep(10_000);

    expect(stage.app.health().listeners.map(({ healthy, live }) => [healthy, live])).toEqual([
      [false, false],
      [false, false],
      [false, true],
    ]);
  }));

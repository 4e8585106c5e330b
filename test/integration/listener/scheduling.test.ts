/** What the scheduler and a stop promise. */
import { AsyncLocalStorage } from 'node:async_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { createTopic, range } from '../../support/kafka.js';
import { fail, gate, stage } from '../../support/listeners.js';
import { until } from '../../support/wait.js';

describe('healthy keys go on', () => {
  it.each([
    ['wait for their next attempt', { retry: { delayMs: 60_000 } }],
    ['are tried again at once', { retry: { delayMs: 0 } }],
    ['are held for good', { retry: { attempts: 1 } }],
  ])('beside more than parallel.max keys that %s', async (_how, extra) => {
    const { app, options, send, committed } = await stage();
    let handled = 0;

    await send(range(58).map((n) => ({ key: `k${n}`, value: n < 8 ? 'bad' : 'good' })));
    app.listen({ ...options, ...extra, parallel: { max: 4, ordering: 'key' } }, async (value) => {
      await sleep(1);
      if (value === 'bad') fail();
      handled++;
    });
    await app.start();
    await until(() => handled === 50);
    await app.stop();

    expect(await committed()).toEqual([0]);
  });
});

describe('parallel.max', () => {
  it.each([
    [2, 2],
    [9, 9],
    [20, 19],
  ])('of %i gives one partition %i calls beside an idle one', async (max, expected) => {
    const { app, options, send } = await stage({ partitions: 2 });
    const end = gate();
    let running = 0;

    await send(range(30).map((value) => ({ partition: 0, value: String(value) })));
    app.listen({ ...options, parallel: { max, ordering: 'none' } }, () => (running++, end.passed));
    await app.start();
    await until(() => running >= expected);

    expect(running).toBe(expected);
    end.open();
  });
});

describe('maxPrefetchBytes', () => {
  it('counts the headers of unfinished records', async () => {
    const { app, options, send } = await stage();
    let calls = 0;

    await send(range(40).map(() => ({ value: 'v', headers: { big: Buffer.alloc(100_000) } })));
    const listener = app.listen({ ...options, ackMode: 'manual', maxPrefetchBytes: 1 << 20 }, () => calls++);
    await app.start();
    await until(() => listener.health().problems.some(({ code }) => code === 'MISSING_ACK'));

    expect(calls).toBe(11);
  });
});

describe('a stop', () => {
  it.each([
    ['alone', () => {}],
    ['when another without a timeout follows', (listener) => void listener.stop()],
  ])('gives a call its own timeout beyond shutdownTimeoutMs, %s', async (_when, meanwhile) => {
    const { app, options, send, committed } = await stage();
    const stopping = gate();
    let signal;

    const listener = app.listen({ ...options, shutdownTimeoutMs: 1 }, async (_value, context) => {
      ({ signal } = context);
      await stopping.passed;
      await sleep(200);
    });

    await send(['a']);
    await app.start();
    await until(() => signal);

    const stopped = app.stop({ timeoutMs: 60_000 });
    meanwhile(listener);
    stopping.open();
    await stopped;

    expect(await committed()).toEqual([1]);
  });

  it('of another listener is waited for in a handler', async () => {
    const { kafka, app, id, options, send } = await stage();
    const control = await createTopic(kafka);
    const states = [];
    let isWorking = false;

    const worker = app.listen(options, async () => {
      isWorking = true;
      await until(() => worker.state === 'stopping');
      isWorking = false;
    });

    app.listen({ id: `${id}-control`, topics: [control] }, async () => {
      await worker.stop();
      states.push(`${worker.state} ${isWorking}`);
      await worker.start();
      states.push(worker.state);
    });

    await send(['work']);
    await app.start();
    await until(() => isWorking);
    await send([{ topic: control, value: 'restart' }]);
    await until(() => states.length === 2);

    expect(states).toEqual(['stopped false', 'running']);
  });

  it('does not deadlock two handlers that stop each other', async () => {
    const { app, id, options, send, committed } = await stage();
    let running = 0;

    const listeners = [0, 1].map((index) =>
      app.listen({ ...options, id: `${id}-${index}`, shutdownTimeoutMs: 600_000 }, async () => {
        running++;
        await until(() => running === 2);
        await listeners[1 - index].stop();
      }),
    );

    await app.start();
    await send(['a']);
    await until(() => listeners.every(({ state }) => state === 'stopped'));

    expect([await committed(`${id}-0`), await committed(`${id}-1`)]).toEqual([[1], [1]]);
  });
});

describe('on a quiet topic', () => {
  it.each([2, 'end'])('a seek to %s is committed', async (offset) => {
    const { app, topic, options, send, untilCommitted } = await stage();
    const listener = app.listen({ ...options, retry: { delayMs: 60_000 } }, () => fail());

    await send(['a', 'b']);
    await app.start();
    await untilCommitted(0);

    listener.seek({ topic, partition: 0, offset });
    await untilCommitted(2);
    expect(listener.health().healthy).toBe(true);
  });
});

describe('topicPartitions with concurrency', () => {
  it('reads a partition that is added, and each partition once', async () => {
    const { kafka, app, topic, send } = await stage({ partitions: 2, client: { metadataMaxAgeMs: 100 } });
    const seen = [];
    const listener = app.listen(
      { topicPartitions: [{ topic }], concurrency: 2 },
      (value) => void seen.push(value),
    );

    await app.start();
    await kafka.admin.createPartitions([{ name: topic, partitions: 3 }]);
    await send(range(3).map((partition) => ({ partition, value: String(partition) })));
    await until(() => seen.length === 3);

    expect(new Set(seen)).toEqual(new Set(['0', '1', '2']));
    expect(listener.assignment()).toHaveLength(3);
  });
});

describe('a start from a handler', () => {
  it('does not deadlock with a hook that stops the listener of that handler', async () => {
    const { app, id, options, send, committed } = await stage();
    const onPartitionsAssigned = () => first.stop();
    const second = app.listen(
      { ...options, id: `${id}-2`, autoStartup: false, onPartitionsAssigned },
      () => {},
    );
    const first = app.listen({ ...options, shutdownTimeoutMs: 600_000 }, () => second.start());

    await app.start();
    await send(['a']);
    await until(() => first.state === 'stopped');

    expect(await committed()).toEqual([1]);
  });
});

describe('a call starts in a neutral async context', () => {
  it.each([
    ['after a timed resume', {}, ({ pause, resume }) => (pause(), void setTimeout(() => resume(), 1))],
    [
      'after a late ack',
      { ackMode: 'manual', parallel: { max: 1, maxAhead: 1 } },
      ({ ack }) => void setTimeout(() => void ack(), 1),
    ],
  ])('%s, as does a hook', async (_when, extra, work) => {
    const { app, options, send } = await stage();
    const tenant = new AsyncLocalStorage();
    const inherited = [];
    const onPartitionsAssigned = () => (inherited.push(tenant.getStore()), tenant.enterWith('hook'));

    const listener = app.listen({ ...options, ...extra, onPartitionsAssigned }, (value, context) => {
      inherited.push(tenant.getStore());
      tenant.run(value, work, context);
    });

    await send(['a', 'b', 'c']);
    await tenant.run('request', () => listener.start());
    await until(() => inherited.length === 4);

    expect(inherited).toEqual([undefined, undefined, undefined, undefined]);
  });
});

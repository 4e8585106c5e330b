import { setImmediate as nextTurn } from 'node:timers/promises';
import { describe, expect, inject, it } from 'vitest';
import { connect, range, read } from '../../support/kafka.js';
import { application, eventsOf, fail, gate, stage } from '../../support/listeners.js';
import { KafkaProxy } from '../../support/proxy.js';
import { until } from '../../support/wait.js';

describe('the registry', () => {
  it('says that a listener is paused once the pause of a topic has overridden a resumed partition', async () => {
    const { app, options, topic } = await stage();
    const listener = app.listen(options, () => {});
    await app.start();

    listener.pause();
    listener.resume({ topic, partition: 0 });
    expect(listener.state).toBe('running');

    listener.pause({ topic });
    expect(listener.state).toBe('paused');
  });

  it('finds, starts, pauses, resumes and stops listeners, alone and in groups', async () => {
    const { app, id, options, send } = await stage();
    const seen = [];
    const states = () => app.listeners().map(({ state }) => state);

    for (const name of ['a', 'b']) {
      app.listen({ ...options, id: id + name, containerGroup: 'late', autoStartup: false }, (value) =>
        seen.push(name + value),
      );
    }

    await app.start();
    expect([states(), app.health().healthy]).toEqual([['stopped', 'stopped'], true]);

    await app.containerGroup('late').start();
    app.listener(`${id}a`).pause();
    await send([1]);
    await until(() => seen.includes('b1'));
    expect([states(), seen, app.health().healthy]).toEqual([['paused', 'running'], ['b1'], true]);

    app.containerGroup('late').resume();
    await until(() => seen.includes('a1'));
    await app.containerGroup('late').stop();
    await send([2]);

    await app.listener(`${id}b`).start();
    await until(() => seen.includes('b2'));
    expect([states(), seen]).toEqual([
      ['stopped', 'running'],
      ['b1', 'a1', 'b2'],
    ]);
  });

  it('starts a listener that is added while running, and frees its id on removal', async () => {
    const { kafka, app, id, options, send } = await stage();
    const seen = [];

    await app.start();
    app.listen(options, (value) => seen.push(value));
    await send(['a']);
    await until(() => seen.length === 1);

    await app.remove(id);
    expect((await kafka.admin.describeGroups([id]))[0].members).toEqual([]);

    await app.listen(options, (value) => seen.push(value)).start();
    await send(['b']);
    await until(() => seen.length === 2);
    expect(seen).toEqual(['a', 'b']);
  });
});

describe('events', () => {
  it("tell a listener's life, whatever a subscriber throws", async () => {
    const { app, id, topic, options, send, untilCommitted } = await stage();
    const partitions = [{ topic, partition: 0 }];

    app.on('assigned', () => fail());
    app.on('started', () => Promise.reject(new Error('boom')));

    const events = eventsOf(app, 'started', 'stopped', 'assigned', 'revoked', 'error');
    const idle = eventsOf(app, 'idle');
    app.listen({ ...options, idleEventIntervalMs: 50 }, (_value, { attempt }) => attempt === 1 && fail());

    await app.start();
    await send(['a']);
    await untilCommitted(1);
    await until(() => idle.length > 1);
    await app.stop();

    expect(idle[0]).toMatchObject({ listenerId: id, idleMs: expect.any(Number) });
    expect(events).toMatchObject([
      { type: 'assigned', listenerId: id, partitions },
      { type: 'started' },
      { type: 'error', error: { message: 'boom' }, record: { offset: 0n }, attempt: 1, isFatal: false },
      { type: 'revoked', partitions, isLost: false },
      { type: 'stopped', error: undefined },
    ]);
  });
});

describe('health', () => {
  it('is bad before the start, after the stop, and once the client is closed', async () => {
    const { kafka, app, options, send, committed } = await stage();
    let handled = 0;

    app.listen({ ...options, ackMode: 'count', ackCount: 100 }, () => handled++);
    expect(app.health().healthy).toBe(false);

    await app.start();
    expect(JSON.parse(JSON.stringify(app.health()))).toMatchObject({
      healthy: true,
      listeners: [{ state: 'running', problems: [] }],
    });

    await app.stop();
    expect(app.health().healthy).toBe(false);

    await app.start();
    await send(['a']);
    await until(() => handled === 1);
    expect((await committed())[0] ?? 0).toBe(0);

    await kafka.close();
    expect(app.health().healthy).toBe(false);
    expect(await connect().admin.listGroupOffsets(options.id)).toMatchObject([{ offset: 1n }]);
  });

  it('gives the cause when a static member is fenced', async () => {
    const { app, options } = await stage();
    const usurper = application(connect());
    const errors = eventsOf(app, 'error');

    for (const each of [app, usurper]) {
      each.listen({ ...options, groupInstanceId: 'only-one' }, () => {});
      await each.start();
    }

    await until(() => errors.length > 0);
    expect(errors[0]).toMatchObject({ isFatal: true, error: { code: 'FENCED_INSTANCE_ID' } });
    expect(app.health()).toMatchObject({
      healthy: false,
      listeners: [{ state: 'failed', problems: [{ code: 'FENCED_INSTANCE_ID' }] }],
    });
  });

  it('is bad while the cluster is out of reach, and good again afterwards', async () => {
    const proxy = await KafkaProxy.start(inject('bootstrapServers'));
    const { app, options } = await stage({ client: proxy.clientOptions });

    app.listen(options, () => {});
    await app.start();

    proxy.onRequest = (exchange) => exchange.cut();
    await until(() => !app.health().healthy);
    expect(app.health().listeners[0].problems[0].message).toContain(`127.0.0.1:${proxy.port}`);

    proxy.onRequest = () => {};
    await until(() => app.health().healthy);
  });

  it('is bad when an assignment hook throws, which fails the start', async () => {
    const { app, options, send } = await stage();
    const seen = [];

    await send(['a']);
    app.listen({ ...options, onPartitionsAssigned: () => fail() }, (value) => seen.push(value));

    await expect(app.start()).rejects.toMatchObject({ code: 'HOOK_FAILED' });
    expect([app.health().healthy, seen]).toEqual([false, []]);
  });
});

describe('stop', () => {
  it('lets a running call finish, commits it, flushes its sends, and starts no other', async () => {
    const { kafka, app, topic, options, send, committed } = await stage();
    const template = app.template({ lingerMs: 60_000 });
    const { passed, open } = gate();
    const seen = [];

    app.listen(options, async (value) => {
      seen.push(value);
      await passed;
      void template.send({ topic, value: 'parting' });
    });

    await send(['a', 'b']);
    await app.start();
    await until(() => seen.length === 1);

    const stopping = app.stop();
    expect(app.listeners()[0].state).toBe('stopping');
    open();
    await stopping;

    expect([seen, await committed()]).toEqual([['a'], [1]]);
    expect((await read(kafka, topic, 3))[2].value).toBe('parting');
  });

  it('gives up on a call at its deadline, aborts its signal, and leaves its record uncommitted', async () => {
    const { app, options, send, committed } = await stage();
    const signals = [];

    app.listen(options, (value, { signal }) =>
      value === 'hangs' ? new Promise(() => signals.push(signal)) : undefined,
    );
    await send(['ok', 'hangs']);
    await app.start();
    await until(() => signals.length === 1);

    await app.stop({ timeoutMs: 50 });
    expect([signals[0].aborted, await committed()]).toEqual([true, [1]]);
  });

  it('can be awaited in a handler, whose record is then committed', async () => {
    const { app, options, send, committed } = await stage();
    const stopped = eventsOf(app, 'stopped');
    const seen = [];

    app.listen({ ...options, shutdownTimeoutMs: 3_600_000 }, async (value) => {
      seen.push(await nextTurn(value));
      if (value === '1') await app.stop();
    });

    await send(range(5));
    await app.start();
    await until(() => stopped.length === 1);
    expect([seen, await committed()]).toEqual([['0', '1'], [2]]);
  });

  it('ends a start that cannot reach the cluster', async () => {
    const proxy = await KafkaProxy.start(inject('bootstrapServers'));
    proxy.onRequest = (exchange) => exchange.cut();

    const app = application(connect(proxy.clientOptions));
    const listener = app.listen({ id: 'nowhere', topics: 'any' }, () => {});
    const starting = app.start();

    await until(() => listener.health().problems.length > 0);
    await Promise.all([app.stop(), starting]);
    expect(listener.state).toBe('stopped');
  });
});

describe('calls that cross', () => {
  it('a hook can await a stop', async () => {
    const { app, options } = await stage();
    const stopped = eventsOf(app, 'stopped');
    const onPartitionsAssigned = () => app.stop();

    app.listen({ ...options, shutdownTimeoutMs: 3_600_000, onPartitionsAssigned }, () => {});
    await app.start();

    await until(() => stopped.length === 1);
    expect(stopped[0].error).toBeUndefined();
  });

  it('a handler can await a stop and then a start of its own listener', async () => {
    const { app, options, send, untilCommitted } = await stage();
    const stopped = eventsOf(app, 'stopped');
    const seen = [];

    const listener = app.listen({ ...options, shutdownTimeoutMs: 3_600_000 }, async (value) => {
      if (seen.push(value) > 1) return;
      await listener.stop();
      await listener.start();
    });

    await send(['a', 'b']);
    await app.start();
    await untilCommitted(2);
    expect([seen, stopped.length]).toEqual([['a', 'b'], 1]);
  });

  it('a subscriber that stops the application waits for the stop, though a handler set the event off', async () => {
    const { app, options, send } = await stage();
    const listener = app.listen(options, () => fail());
    const state = new Promise((resolve) =>
      app.on('error', () => app.stop().then(() => resolve(listener.state))),
    );

    await app.start();
    await send(['a']);
    expect(await state).toBe('stopped');
  });

  it('a handler can await the closing of the client, which leaves its record for the next start', async () => {
    const { kafka, app, options, send } = await stage();
    const stopped = eventsOf(app, 'stopped');
    const { passed, open } = gate();

    app.listen({ ...options, shutdownTimeoutMs: 3_600_000 }, () => passed.then(() => kafka.close()));
    await app.start();
    await send(['a']);
    open();

    await until(() => stopped.length === 1);
    expect((await connect().admin.listGroupOffsets(options.id))[0]?.offset ?? 0n).toBe(0n);
  });

  it('a stop from a handler flushes the templates too', async () => {
    const { kafka, app, topic, options, send } = await stage();
    const template = app.template({ lingerMs: 3_600_000, deliveryTimeoutMs: 7_200_000 });

    app.listen(options, async () => {
      await app.stop();
      void template.send({ topic, value: 'parting' });
    });

    await send(['a']);
    await app.start();
    expect((await read(kafka, topic, 2))[1].value).toBe('parting');
  });

  it('nothing brings a removed listener back, and a stop waits for its end', async () => {
    const { app, id, options, send } = await stage();
    const [entered, released] = [gate(), gate()];
    const listener = app.listen(options, () => (entered.open(), released.passed));

    await send(['a']);
    await app.start();
    await entered.passed;

    const removing = app.remove(id);
    const restart = listener.start();
    released.open();

    await expect(restart).rejects.toThrow(/was removed/);
    await app.stop();
    expect([listener.state, app.listeners()]).toEqual(['stopped', []]);
    await removing;
  });
});

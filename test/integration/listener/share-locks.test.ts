import { once } from 'node:events';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { AckType } from '../../../src/client/share/acknowledgements.js';
import type { AcquisitionLock } from '../../../src/client/share/acquisition-lock.js';
import { ShareFeed } from '../../../src/client/share/share-feed.js';
import { Lane } from '../../../src/listener/scheduling/lane.js';
import { InFlightRecords } from '../../../src/listener/share/in-flight-records.js';
import { range } from '../../support/kafka.js';
import { fail, gate } from '../../support/listeners.js';
import { until } from '../../support/wait.js';
import { shareStage } from './share-stage.js';

function spyOn(target, name) {
  const spy = vi.spyOn(target, name);
  onTestFinished(() => spy.mockRestore());
  return spy.mock;
}

/** Gives the leases that members acquire from now on. */
function watchLeases() {
  const added = spyOn(InFlightRecords.prototype, 'add');
  return (): AcquisitionLock[] => added.calls.flat(2);
}

describe('answers by hand', () => {
  it.each(['manual', 'manualImmediate'])('accept, release and reject with %s', async (ackMode) => {
    const { app, options, send, recover, recovered, leftovers } = await shareStage();
    const calls: string[] = [];

    const listener = app.listen({ ...options, ackMode, recover }, async (value, context) => {
      if (value === 'nack' && context.attempt === 1) context.nack(10);
      else if (value === 'reject') context.reject();
      else if (value !== 'silent') await context.ack();
      calls.push(`${String(value)}#${context.attempt}`);
    });

    await send(['ack', 'nack', 'reject', 'silent']);
    await app.start();
    await until(() => calls.length === 5);
    await listener.stop();

    expect(calls.toSorted()).toEqual(['ack#1', 'nack#1', 'nack#2', 'reject#1', 'silent#1']);
    expect([recovered, await leftovers()]).toEqual([[], ['silent#2']]);
  });

  it('split a batch at the index of a nack', async () => {
    const { app, options, send, leftovers } = await shareStage();
    const batches = [];

    const listener = app.listen(
      { ...options, batch: { maxSize: 3, maxWaitMs: 600_000 } },
      (values, { nack }) => {
        batches.push(values);
        nack(600_000, 1);
      },
    );

    await send(range(3));
    await app.start();
    await until(() => batches.length > 0);
    await listener.stop();

    expect([batches, await leftovers()]).toEqual([[['0', '1', '2']], ['1#2', '2#2']]);
  });

  it('are missed with a warning, and with a recovery at the last delivery', async () => {
    const { app, options, send, recover, recovered, logged } = await shareStage({ lockMs: 1000, limit: 2 });

    app.listen({ ...options, ackMode: 'manual', recover }, () => {});
    await send(['silent']);
    await app.start();
    await until(() => recovered.length > 0);

    expect(recovered).toEqual(['silent#2 DELIVERY_LIMIT_REACHED']);
    expect(logged(/offset 0 .* had no ack\(\), nack\(\) or reject\(\)/)).toMatchObject([{ level: 'warn' }]);
  });

  it.each([
    ['during the call', 'batch', ({ nack }) => nack()],
    ['after the call', 'manual', ({ nack }) => void setImmediate(() => nack())],
  ])('lead to recovery if a nack %s ends the last delivery', async (_name, ackMode, answer) => {
    const { app, options, send, recover, recovered } = await shareStage({ limit: 2 });

    app.listen({ ...options, ackMode, recover }, (_value, context) => answer(context));
    await send(['a', 'b']);
    await app.start();
    await until(() => recovered.length >= 2);

    expect(recovered.toSorted()).toEqual(['a#2 DELIVERY_LIMIT_REACHED', 'b#2 DELIVERY_LIMIT_REACHED']);
  });
});

describe('a handler that is slower than the lock', () => {
  it('is not given its record twice', async () => {
    const { app, options, send, leftovers, logged } = await shareStage({ lockMs: 1000 });
    const leases = watchLeases();
    const slow = gate();
    const calls: string[] = [];

    const listener = app.listen({ ...options, concurrency: 2 }, (value) => (calls.push(value), slow.passed));
    await app.start();
    await send(['slow']);

    const { expiresAt } = await until(() => leases()[0]);
    await until(() => calls.length > 1 || leases()[0].expiresAt > expiresAt + 1500, 'renewals');
    slow.open();
    await listener.stop();

    expect([calls, logged(/lock/), await leftovers()]).toEqual([['slow'], [], []]);
  });

  it('loses its record after maxPollIntervalMs, and shows in health', async () => {
    const { app, options, send, logged } = await shareStage({ lockMs: 1000 });
    const hung = gate();
    const attempts = [];

    const listener = app.listen(
      { ...options, parallel: { max: 2 }, maxPollIntervalMs: 200 },
      (_value, { attempt }) => {
        attempts.push(attempt);
        return attempt === 1 ? hung.passed : undefined;
      },
    );

    await send(['hangs']);
    await app.start();
    await until(() => !listener.health().healthy && attempts.length === 2);
    hung.open();
    await until(() => listener.health().healthy);

    expect(attempts).toEqual([1, 2]);
    expect(logged(/has lost its lock/)).toHaveLength(1);
  });

  it('leaves the recovery to the next delivery if the lock cannot be renewed', async () => {
    const { app, options, send, recover, recovered } = await shareStage({ lockMs: 1000, renews: false });

    const listener = app.listen(
      { ...options, parallel: { max: 2 }, retry: { attempts: 1 }, recover },
      async (_value, { attempt }) => {
        if (attempt === 1) await until(() => recovered.length > 0);
        fail();
      },
    );

    await send(['bad']);
    await app.start();
    await until(() => recovered.length > 0);
    await listener.stop();

    expect(recovered).toEqual(['bad#2 boom']);
  });
});

describe('pausing and stopping', () => {
  /** A listener that is done with '0', is held up in '1', and has '2' waiting. */
  async function midway(staged) {
    const leases = watchLeases();
    const busy = gate();
    const calls: string[] = [];

    const listener = staged.app.listen(staged.options, (value, { attempt }) => {
      calls.push(`${value}#${attempt}`);
      return value === '1' ? busy.passed : undefined;
    });

    await staged.send(range(3));
    await staged.app.start();
    await until(() => calls.length === 2 && leases().length === 3);
    return { listener, calls, finish: busy.open };
  }

  /** A listener that was paused just as its record came for the last time. */
  async function withLastDelivery() {
    const staged = await shareStage({ limit: 2 });
    const { app, options, send, recover } = staged;
    const calls: string[] = [];

    const listener = app.listen({ ...options, recover }, (value, { attempt, nack }) => {
      calls.push(`${value}#${attempt}`);
      if (attempt === 1) nack();
    });

    const add = Reflect.get(InFlightRecords.prototype, 'add');
    const spy = vi.spyOn(InFlightRecords.prototype, 'add').mockImplementation(function (leases) {
      add.call(this, leases);
      if (leases[0].deliveryCount === 2) listener.pause();
    });
    onTestFinished(() => spy.mockRestore());

    await send(['last']);
    await app.start();
    await until(() => listener.state === 'paused');
    return { ...staged, listener, calls };
  }

  it('a pause releases what is waiting, and a resume goes on', async () => {
    const staged = await shareStage();
    const { listener, calls, finish } = await midway(staged);

    listener.pause();
    expect(await staged.leftovers()).toEqual(['2#2']);
    finish();
    expect([listener.state, calls]).toEqual(['paused', ['0#1', '1#1']]);

    listener.resume();
    await staged.send(['3']);
    await until(() => calls.includes('3#1'));
    expect(calls).toEqual(['0#1', '1#1', '3#1']);
  });

  it('a pause releases a batch that is being filled, and does not handle it later', async () => {
    const { app, options, send, leftovers } = await shareStage();
    const leases = watchLeases();
    const taken = spyOn(Lane.prototype, 'take');
    const flushes = spyOn(ShareFeed.prototype, 'commit');
    const batches = [];

    const batch = { maxSize: 2, maxWaitMs: 600_000 };
    const listener = app.listen({ ...options, batch }, (values) => void batches.push(values));

    await send(['a']);
    await app.start();
    await until(() => taken.calls.length === 1);
    listener.pause();
    expect(leases()[0].ackType).toBe(AckType.release);

    // A fetch that was under way takes what comes next, so the others have to wait for it to end.
    await flushes.results.at(-1).value;
    expect(await leftovers()).toEqual(['a#2']);

    listener.resume();
    await send(['b', 'c', 'd']);
    await until(() => batches.length === 2);
    expect(batches.flat()).toEqual(['b', 'c', 'd']);
  });

  it('a stop releases what is waiting at once, and accepts the running call when it ends', async () => {
    const staged = await shareStage();
    const { listener, calls, finish } = await midway(staged);

    const stopping = listener.stop();
    expect(await staged.leftovers()).toEqual(['2#2']);
    expect(listener.state).toBe('stopping');
    finish();
    await stopping;

    expect(calls).toEqual(['0#1', '1#1']);
    expect(await staged.leftovers()).toEqual([]);
  });

  it('a stop accepts no call that it cuts short, and leaves no timer', async () => {
    const { app, options, send, leftovers } = await shareStage();
    const entered = gate();
    const timers = spyOn(globalThis, 'setTimeout');

    const listener = app.listen({ ...options, retry: { delayMs: 600_000 } }, (value, { signal }) =>
      value === 'bad' ? fail() : (entered.open(), once(signal, 'abort')),
    );

    await send(['bad', 'cut']);
    await app.start();
    await entered.passed;
    await listener.stop({ timeoutMs: 0 });

    // Only a back-off and the check on locks, at a quarter of their time, are this long.
    const isOurs = (ms) => ms === 600_000 || (ms > 7000 && ms <= 7501);
    const ours = timers.results.filter((_result, at) => isOurs(timers.calls[at][1]));

    expect(ours.map(({ value }) => value._destroyed)).toEqual([true, true]);
    expect(await leftovers()).toEqual(['bad#2', 'cut#2']);
  });

  it('a pause keeps a last delivery for the resume', async () => {
    const { listener, calls } = await withLastDelivery();

    listener.resume();
    await until(() => calls.length === 2);
    expect(calls).toEqual(['last#1', 'last#2']);
  });

  it('a stop has a last delivery handled', async () => {
    const { listener, calls, recovered } = await withLastDelivery();

    listener.resume();
    await listener.stop();
    expect([calls, recovered]).toEqual([['last#1', 'last#2'], []]);
  });

  it('a stop has a last delivery recovered if the listener is paused', async () => {
    const { listener, calls, recovered } = await withLastDelivery();

    await listener.stop();
    expect([calls, recovered]).toEqual([['last#1'], ['last#2 DELIVERY_LIMIT_REACHED']]);
  });
});

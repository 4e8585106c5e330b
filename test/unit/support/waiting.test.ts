import { getEventListeners } from 'node:events';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { ConfigError, ConnectionError } from '../../../src/support/errors.js';
import {
  abortable,
  DeadlineTimer,
  Condition,
  onAbort,
  settlesWithin,
  sleep,
  Mutex,
} from '../../../src/support/async.js';
import { firstSuccess } from '../../../src/support/first-success.js';
import { Backoff, retry } from '../../../src/support/retry.js';

beforeEach(() => void vi.useFakeTimers());

afterEach(() => {
  const timers = vi.getTimerCount();
  vi.useRealTimers();
  if (timers > 0) throw new Error(`${timers} timers were left running.`);
});

const spy = () => vi.fn<(signal: AbortSignal) => Promise<unknown>>();
const forever = new Promise<never>(() => {});

/** Runs the clock until nothing is due, and gives the result or the failure. */
async function outcomeOf(promise: Promise<unknown>) {
  const outcome = promise.catch((error) => error);
  await vi.runAllTimersAsync();
  return outcome;
}

describe('signals', () => {
  it('share one listener among all waits, and keep none afterwards', () => {
    const stop = new AbortController();
    const listener = spy();
    const waits = Array.from({ length: 20 }, () => onAbort(stop.signal, listener));
    expect(getEventListeners(stop.signal, 'abort')).toHaveLength(1);

    for (const stopListening of waits) stopListening();
    expect(getEventListeners(stop.signal, 'abort')).toHaveLength(0);

    onAbort(stop.signal, listener);
    waits[0]();
    stop.abort('why');
    onAbort(stop.signal, listener);
    expect(listener.mock.calls).toEqual([['why'], ['why']]);
  });

  it('end a sleep and a wait with their reason', async () => {
    const stop = new AbortController();
    const waits = [
      sleep(1000, stop.signal),
      abortable(forever, stop.signal),
      sleep(1, AbortSignal.abort('why')),
    ];
    stop.abort('why');

    expect(await Promise.all(waits.map((wait) => wait.catch((reason) => reason)))).toEqual([
      'why',
      'why',
      'why',
    ]);
  });
});

describe('waits', () => {
  it('take an endless timeout for a long one', async () => {
    const bell = new Condition();
    const waits = Promise.all([settlesWithin(sleep(5000), Infinity), bell.wait(Infinity).then(() => 'rung')]);
    const onDone = spy();
    void waits.then(onDone);

    await vi.advanceTimersByTimeAsync(10_000);
    expect(onDone).not.toHaveBeenCalled();

    bell.notifyAll();
    expect(await waits).toEqual([true, 'rung']);
  });

  it('give false when the time is up', async () => {
    const waits = [settlesWithin(forever, 10), new Condition().until(() => false, 10)];
    expect(await outcomeOf(Promise.all(waits))).toEqual([false, false]);
  });

  it('ring an alarm once, at the earliest deadline', async () => {
    const start = performance.now();
    const rings: number[] = [];
    const alarm = new DeadlineTimer(() => rings.push(performance.now() - start));

    for (const ms of [50, 20, 90, Infinity]) alarm.setNoLaterThan(start + ms);
    await vi.runAllTimersAsync();
    expect(rings).toEqual([20]);
  });

  it('take turns, past a failure', async () => {
    const turns = new Mutex();
    const order: number[] = [];

    turns.run(() => sleep(10).then(() => Promise.reject(order.push(1)))).catch(() => {});
    await outcomeOf(turns.run(async () => order.push(2)));
    expect(order).toEqual([1, 2]);
  });
});

describe('retry', () => {
  const policy = () => ({ backoff: new Backoff(100, 400), timeoutMs: 2000, signals: [] });
  const lost = new ConnectionError('CONNECTION_LOST', 'It broke.');

  it('backs off by doubling, with jitter, up to a cap', () => {
    const { backoff } = policy();
    const ratios = [100, 200, 400, 400, 400, 400, 400, 400, 400, 400].map((ms) => backoff.next() / ms);

    expect(ratios.filter((ratio) => ratio < 0.8 || ratio > 1.2)).toEqual([]);
    expect(new Set(ratios).size).toBeGreaterThan(1);
  });

  it('repeats what may pass, and nothing else', async () => {
    const final = new ConfigError('Wrong.');
    const attempt = spy().mockRejectedValueOnce(lost).mockRejectedValue(final);

    expect(await outcomeOf(retry('work', policy(), attempt))).toBe(final);
    expect(attempt).toHaveBeenCalledTimes(2);
  });

  it('gives up on an attempt that hangs, and quotes the last failure', async () => {
    const attempt = spy().mockRejectedValueOnce(lost).mockReturnValue(forever);
    const { message } = await outcomeOf(retry('work', policy(), attempt));

    expect(message).toBe('Could not work within 2000 ms. Last failure: It broke.');
    expect(attempt.mock.lastCall![0].aborted).toBe(true);
  });
});

describe('firstSuccess', () => {
  const options = { staggerMs: 100, combine: (errors) => errors };

  it('goes past a silent attempt, discards its late result and starts no more', async () => {
    const [discard, spare] = [spy(), spy()];
    const attempts = [() => sleep(500).then(() => 'late'), async () => 'quick', spare];

    expect(await outcomeOf(firstSuccess(attempts, { ...options, discard }))).toBe('quick');
    expect(discard.mock.calls).toEqual([['late']]);
    expect(spare).not.toHaveBeenCalled();
  });

  it('combines failures in the order of the attempts', async () => {
    const attempts = [() => sleep(500).then(() => Promise.reject('a')), () => Promise.reject('b')];
    expect(await outcomeOf(firstSuccess(attempts, options))).toEqual(['a', 'b']);
  });
});

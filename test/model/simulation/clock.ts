/** Simulated time. It jumps from one event to the next, so a wait costs nothing and a run repeats exactly. */
import { AsyncResource } from 'node:async_hooks';

/** What `Date.now()` gives at the start of a run. */
export const EPOCH = 1_800_000_000_000;

/** Node runs promise callbacks between two immediates, so many events fit in one turn of the event loop. */
const EVENTS_PER_TURN = 64;
const MAX_EVENTS = 300_000;

const realSetImmediate = setImmediate;

export class Timer {
  dueAt = 0;
  /** As a real timer does, it keeps the `AsyncLocalStorage` context in which it was set. */
  readonly context = new AsyncResource('Timer');

  constructor(
    private readonly clock: Clock,
    readonly callback: () => void,
    readonly delayMs: number,
    /** Those of the simulation itself are `'internal'`. */
    readonly kind: 'timeout' | 'interval' | 'internal',
  ) {}

  ref(): this {
    return this;
  }

  unref(): this {
    return this;
  }

  refresh(): this {
    this.clock.cancel(this);
    this.clock.schedule(this);
    return this;
  }
}

export class Clock {
  now = 0;
  /** Ends the run at the next event. */
  isCalledOff = false;

  /** The next to fire is the last. */
  private readonly timers: Timer[] = [];

  /** Those that were set through the global functions, and have neither fired nor been cleared. */
  get pendingTimers(): Timer[] {
    return this.timers.filter(({ kind }) => kind !== 'internal');
  }

  after(delayMs: number, callback: () => void): Timer {
    return this.schedule(new Timer(this, callback, delayMs, 'internal'));
  }

  /** Like `after`, but ahead of the other timers that are due at the same time. */
  firstAfter(delayMs: number, callback: () => void): Timer {
    const timer = new Timer(this, callback, delayMs, 'internal');

    timer.dueAt = this.now + delayMs;
    this.timers.splice(this.timers.findLastIndex(({ dueAt }) => dueAt >= timer.dueAt) + 1, 0, timer);
    return timer;
  }

  sleep(delayMs: number): Promise<void> {
    return new Promise((resolve) => this.after(delayMs, resolve));
  }

  /** Resolves with whether `work` has settled in time. */
  within(timeoutMs: number, work: Promise<unknown>): Promise<boolean> {
    return new Promise((resolve) => {
      const timer = this.after(timeoutMs, () => resolve(false));

      void Promise.allSettled([work]).then(() => {
        this.cancel(timer);
        resolve(true);
      });
    });
  }

  schedule(timer: Timer): Timer {
    timer.dueAt = this.now + timer.delayMs;
    this.timers.splice(this.timers.findLastIndex(({ dueAt }) => dueAt > timer.dueAt) + 1, 0, timer);
    return timer;
  }

  cancel(timer: Timer | undefined): void {
    const index = this.timers.indexOf(timer!);
    if (index >= 0) this.timers.splice(index, 1);
  }

  /** Replaces the process's timers and clocks. */
  install(): void {
    const setter =
      (kind: Timer['kind']) =>
      (callback: (...args: unknown[]) => void, delayMs = 1, ...args: unknown[]) => {
        const action = args.length > 0 ? () => callback(...args) : callback;
        return this.schedule(new Timer(this, action, delayMs >= 1 ? Math.ceil(delayMs) : 1, kind));
      };

    const clear = (timer: Timer | undefined) => this.cancel(timer);

    Object.assign(globalThis, {
      setTimeout: setter('timeout'),
      setInterval: setter('interval'),
      setImmediate: (callback: () => void) => this.after(0, callback),
      clearTimeout: clear,
      clearInterval: clear,
      clearImmediate: clear,
    });

    Date.now = () => EPOCH + this.now;
    performance.now = () => this.now;
  }

  /** Fires events until `work` settles. It gives false if they never end, as in a busy loop. */
  async run(work: Promise<void>, onUncaught: (error: unknown) => void): Promise<boolean> {
    let isOver = false;
    void Promise.allSettled([work]).then(() => (isOver = true));

    const fireNext = () => {
      try {
        if (!isOver && !this.isCalledOff) this.fireNext();
      } catch (error) {
        onUncaught(error);
      }
    };

    for (let events = 0; !isOver; events += EVENTS_PER_TURN) {
      if (events > MAX_EVENTS || this.isCalledOff) return false;

      for (let count = 0; count < EVENTS_PER_TURN; count++) realSetImmediate(fireNext);
      await new Promise(realSetImmediate);
    }

    await work.catch(onUncaught);
    return true;
  }

  private fireNext(): void {
    const timer = this.timers.pop();
    if (!timer) return;

    this.now = timer.dueAt;
    if (timer.kind === 'interval') this.schedule(timer);
    timer.context.runInAsyncScope(timer.callback);
  }
}

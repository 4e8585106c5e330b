import { setMaxListeners } from 'node:events';

export type MaybePromise<T> = T | Promise<T>;

export function ignore(): void {}

/** Node fires a timer at once, and warns, if its delay is negative or beyond an int32. */
export function timerDelay(ms: number): number {
  return Math.min(Math.max(0, Math.ceil(ms)), 0x7fffffff);
}

/** A promise that is settled from outside. It may be rejected with nobody waiting. */
export class Deferred<T = void> {
  readonly promise: Promise<T>;
  resolve!: (value: T) => void;
  reject!: (error: unknown) => void;

  constructor() {
    this.promise = new Promise<T>((resolve, reject) => {
      this.resolve = resolve;
      this.reject = reject;
    });
    this.promise.catch(ignore);
  }
}

/** Wakes whoever waits for some state to change. A ring with nobody waiting is lost, so check, then wait. */
export class Condition {
  private readonly waiters = new Set<() => void>();

  notifyAll(): void {
    if (this.waiters.size > 0) for (const wake of this.waiters) wake();
  }

  /** Wakes only the one that has waited longest. */
  notifyOne(): void {
    const [wake] = this.waiters;
    wake?.();
  }

  /** Resolves at the next ring, or after `timeoutMs`. */
  wait(timeoutMs?: number): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        clearTimeout(timer);
        this.waiters.delete(wake);
        resolve();
      };

      const timer = timeoutMs === undefined ? undefined : setTimeout(wake, timerDelay(timeoutMs));
      this.waiters.add(wake);
    });
  }

  /** Waits until `condition` holds, checking at each ring. Gives false if `timeoutMs` passes first. */
  async until(condition: () => boolean, timeoutMs?: number): Promise<boolean> {
    const deadline = performance.now() + (timeoutMs ?? Infinity);

    while (!condition()) {
      const left = deadline - performance.now();
      if (left <= 0) return false;
      await this.wait(timeoutMs === undefined ? undefined : left);
    }

    return true;
  }
}

/** One timer for the earliest of many deadlines, which are on the clock of `performance.now()`. */
export class DeadlineTimer {
  private timer: NodeJS.Timeout | undefined;
  private dueAt = Infinity;

  constructor(private readonly onDue: () => void) {}

  setNoLaterThan(dueAt: number): void {
    if (dueAt >= this.dueAt) return;

    clearTimeout(this.timer);
    this.dueAt = dueAt;
    this.timer = setTimeout(this.fire, timerDelay(dueAt - performance.now()));
  }

  cancel(): void {
    clearTimeout(this.timer);
    this.dueAt = Infinity;
  }

  private readonly fire = (): void => {
    this.dueAt = Infinity;
    this.onDue();
  };
}

/** An AbortController for the life of a client, whose signal any number of waits may listen to. */
export function createLifetime(): AbortController {
  const lifetime = new AbortController();
  setMaxListeners(0, lifetime.signal);
  return lifetime;
}

/** All our waits on a signal share one listener: Node warns at the eleventh, and takes longer to add each. */
const waitsOn = new WeakMap<AbortSignal, Set<() => void>>();

function notifyWaits(event: Event): void {
  for (const notify of waitsOn.get(event.target as AbortSignal)!) notify();
}

/** Calls `listener` when the signal aborts, at once if it already has. Returns the way to stop listening. */
export function onAbort(signal: AbortSignal | undefined, listener: (reason: unknown) => void): () => void {
  if (!signal) return ignore;

  const notify = (): void => listener(signal.reason);

  if (signal.aborted) {
    notify();
    return ignore;
  }

  const waits = waitsOn.get(signal) ?? new Set();

  if (waits.size === 0) {
    waitsOn.set(signal, waits);
    signal.addEventListener('abort', notifyWaits, { once: true });
  }

  waits.add(notify);

  return () => {
    if (waits.delete(notify) && waits.size === 0) signal.removeEventListener('abort', notifyWaits);
  };
}

/** Runs `work` with a signal that aborts when any of these does. Unlike `AbortSignal.any`, it leaves no trace. */
export async function withAnySignal<T>(
  signals: readonly (AbortSignal | undefined)[],
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const any = createLifetime();
  const listeners = signals.map((signal) => onAbort(signal, (reason) => any.abort(reason)));

  try {
    return await work(any.signal);
  } finally {
    for (const stopListening of listeners) stopListening();
  }
}

/** Stops waiting for `work` when the signal aborts. The work itself goes on. */
export function abortable<T>(work: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return work;

  return new Promise((resolve, reject) => {
    const stopListening = onAbort(signal, reject);
    work.then(resolve, reject).then(stopListening, ignore);
  });
}

/** Rejects with the signal's reason if it aborts first. */
export function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => {
      stopListening();
      resolve();
    }, timerDelay(ms));

    const stopListening = onAbort(signal, (reason) => {
      clearTimeout(timer);
      reject(reason);
    });
  });
}

/** Waits for `work`, however it ends, but no longer than `ms`. Tells whether it ended. */
export function settlesWithin(work: Promise<unknown>, ms: number): Promise<boolean> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, timerDelay(ms), false);
    const settled = (): void => {
      clearTimeout(timer);
      resolve(true);
    };

    work.then(settled, settled);
  });
}

/** Runs tasks one after another, in the order given, whether or not earlier ones failed. */
export class Mutex {
  private last: Promise<unknown> = Promise.resolve();

  run<T>(task: () => Promise<T>): Promise<T> {
    const result = this.last.then(task);
    this.last = result.catch(ignore);
    return result;
  }
}

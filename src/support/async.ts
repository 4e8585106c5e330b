import { setMaxListeners } from 'node:events';

export type MaybePromise<T> = T | Promise<T>;

export function ignore(): void {}

/** Clamps a delay to what `setTimeout` accepts. If it is negative or exceeds an int32, Node warns and fires at once. */
export function timerDelay(ms: number): number {
  return Math.min(Math.max(0, Math.ceil(ms)), 0x7fffffff);
}

/** A promise that is settled from outside. Rejecting it never causes an unhandled rejection. */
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

/**
 * A condition variable: lets async code wait for some state to change. A notification is lost if nothing is waiting, so
 * check the state before calling `wait`, or use `until`.
 */
export class Condition {
  private readonly waiters = new Set<() => void>();

  notifyAll(): void {
    if (this.waiters.size > 0) for (const wake of this.waiters) wake();
  }

  /** Wakes only the waiter that has waited longest. */
  notifyOne(): void {
    const [wake] = this.waiters;
    wake?.();
  }

  /** Resolves at the next notification, or after `timeoutMs`. */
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

  /** Waits until `condition` is true, checking it at each notification. Returns false if `timeoutMs` passes first. */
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

/** A single timer that fires at the earliest of many deadlines. Deadlines are `performance.now()` values. */
export class DeadlineTimer {
  private timer: NodeJS.Timeout | undefined;
  private dueAt = Infinity;

  /** With `unref`, the timer does not keep the process alive. */
  constructor(
    private readonly onDue: () => void,
    private readonly options?: { readonly unref: boolean },
  ) {}

  setNoLaterThan(dueAt: number): void {
    if (dueAt >= this.dueAt) return;

    clearTimeout(this.timer);
    this.dueAt = dueAt;
    this.timer = setTimeout(this.fire, timerDelay(dueAt - performance.now()));
    if (this.options?.unref) this.timer.unref();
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

/** Creates an AbortController for the lifetime of an object. Its signal has no limit on the number of listeners. */
export function createLifetime(): AbortController {
  const lifetime = new AbortController();
  setMaxListeners(0, lifetime.signal);
  return lifetime;
}

/**
 * The `onAbort` callbacks of each signal. They share one event listener, because Node warns at the eleventh listener
 * and gets slower with each one added.
 */
const abortCallbacks = new WeakMap<AbortSignal, Set<() => void>>();

function runAbortCallbacks(event: Event): void {
  for (const notify of abortCallbacks.get(event.target as AbortSignal)!) notify();
}

/** Calls `listener` when the signal aborts, or at once if it already has. Returns a function that removes it. */
export function onAbort(signal: AbortSignal | undefined, listener: (reason: unknown) => void): () => void {
  if (!signal) return ignore;

  const notify = (): void => listener(signal.reason);

  if (signal.aborted) {
    notify();
    return ignore;
  }

  const callbacks = abortCallbacks.get(signal) ?? new Set();

  if (callbacks.size === 0) {
    abortCallbacks.set(signal, callbacks);
    signal.addEventListener('abort', runAbortCallbacks, { once: true });
  }

  callbacks.add(notify);

  return () => {
    if (callbacks.delete(notify) && callbacks.size === 0)
      signal.removeEventListener('abort', runAbortCallbacks);
  };
}

/**
 * Runs `work` with a signal that aborts when any of `signals` does. Unlike `AbortSignal.any`, it leaves nothing
 * attached to those signals afterwards, so long-lived signals do not leak memory.
 */
export async function withAnySignal<T>(
  signals: readonly (AbortSignal | undefined)[],
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const any = createLifetime();
  const unsubscribers = signals.map((signal) => onAbort(signal, (reason) => any.abort(reason)));

  try {
    return await work(any.signal);
  } finally {
    for (const stopListening of unsubscribers) stopListening();
  }
}

/** Rejects as soon as the signal aborts. `work` itself is not cancelled. */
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

/** Waits up to `ms` for `work` to resolve or reject. Returns whether it did. */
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

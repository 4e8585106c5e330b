import { ignore } from '../../support/async.js';
import type { BatchContext, Interceptor, ListenerContext } from '../context.js';

/** What `next()` gives, and each promise that is chained to it. Each is in `ends` until something is chained to it. */
class NextPromise extends Promise<unknown> {
  private ends!: Set<Promise<unknown>>;
  private inner!: Promise<unknown>;

  static override get [Symbol.species](): PromiseConstructor {
    return Promise;
  }

  static of(inner: Promise<unknown>, ends: Set<Promise<unknown>>): Promise<unknown> {
    const promise = Object.assign(new NextPromise((resolve) => resolve(inner)), { ends, inner });

    void Promise.prototype.then.call(promise, undefined, ignore);
    ends.add(inner);
    return promise;
  }

  // oxlint-disable-next-line unicorn/no-thenable -- It is a promise.
  override then<A, B>(
    onValue?: ((value: unknown) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    this.ends.delete(this.inner);
    return NextPromise.of(this.inner.then(onValue, onError), this.ends) as Promise<A | B>;
  }
}

/**
 * Runs one interceptor around `proceed`. A failure of `proceed` counts unless the interceptor has caught it by the time
 * that it returns, so forgetting to await `next()` can neither hide a failure nor get a record committed early.
 */
export async function intercept(
  interceptor: Interceptor,
  context: ListenerContext | BatchContext,
  proceed: () => unknown,
): Promise<unknown> {
  const running = new Set<Promise<unknown>>();
  const ends = new Set<Promise<unknown>>();
  let hasFailed = false;

  const next = (): Promise<unknown> => {
    const call = (async () => proceed())();

    running.add(call);
    call.then(
      () => running.delete(call),
      () => (hasFailed = running.delete(call)),
    );

    return NextPromise.of(call, ends);
  };

  try {
    const result = await interceptor(context, next);

    if (running.size > 0) await Promise.all(running);
    if (hasFailed) await Promise.all(ends);
    return result;
  } finally {
    if (running.size > 0) await Promise.allSettled(running);
  }
}

import { ignore } from '../../support/async.js';
import type { BatchContext, Interceptor, ListenerContext } from '../callbacks/context.js';

/**
 * The promise that `next()` returns, and every promise chained to it. It settles like `inner`, and keeps `chainEnds` up
 * to date: the set of promises to which nothing has been chained yet. A rejected promise in that set is a failure that
 * the interceptor has not caught.
 *
 * It has to be a subclass, because `await` does not call the `then` method of a plain promise.
 */
class NextPromise extends Promise<unknown> {
  static override get [Symbol.species](): PromiseConstructor {
    return Promise;
  }

  constructor(
    private readonly inner: Promise<unknown>,
    private readonly chainEnds: Set<Promise<unknown>>,
  ) {
    super((resolve, reject) => void inner.then(resolve, reject));
    void Promise.prototype.then.call(this, undefined, ignore);
    chainEnds.add(inner);
  }

  // oxlint-disable-next-line unicorn/no-thenable -- It is a promise.
  override then<A, B>(
    onValue?: ((value: unknown) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    this.chainEnds.delete(this.inner);
    return new NextPromise(this.inner.then(onValue, onError), this.chainEnds) as Promise<A | B>;
  }
}

/**
 * Runs one interceptor, with `proceed` as its `next()`. A failure of `proceed` is rethrown unless the interceptor has
 * caught it by the time it returns. Forgetting to await `next()` therefore cannot hide a failure or commit a record
 * early.
 *
 * If the interceptor throws while `proceed` is still running, this calls `onEarlyThrow` and still waits for `proceed`.
 */
export async function runInterceptor(
  interceptor: Interceptor,
  context: ListenerContext | BatchContext,
  proceed: () => Promise<unknown>,
  onEarlyThrow: () => void,
): Promise<unknown> {
  const running = new Set<Promise<unknown>>();
  const chainEnds = new Set<Promise<unknown>>();
  let hasFailed = false;

  const next = (): Promise<unknown> => {
    const call = proceed();

    running.add(call);
    call.then(
      () => running.delete(call),
      () => (hasFailed = running.delete(call)),
    );

    return new NextPromise(call, chainEnds);
  };

  try {
    const result = await interceptor(context, next);

    if (running.size > 0) await Promise.all(running);
    if (hasFailed) await Promise.all(chainEnds);
    return result;
  } catch (error) {
    if (running.size > 0) onEarlyThrow();

    await Promise.allSettled(running);
    throw error;
  }
}

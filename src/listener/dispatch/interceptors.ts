import { ignore } from '../../support/async.js';
import type { BatchContext, Interceptor, ListenerContext } from '../callbacks/context.js';

/**
 * What `next()` gives, and each promise that is chained to it. It follows `inner`, which is in `ends` until
 * something is chained to it. Only a subclass gets to see that, since `await` bypasses the `then` of a plain promise.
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
 * Runs one interceptor around `proceed`. A failure of `proceed` counts unless the interceptor has caught it by the time
 * that it returns, so forgetting to await `next()` can neither hide a failure nor get a record committed early.
 * `onAbandoned` is told if the interceptor throws while `proceed` runs, which is waited for all the same.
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

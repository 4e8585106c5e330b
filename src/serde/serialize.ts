/**
 * Calls a serializer so that it writes the value as it is now. An asynchronous one may read its argument only after
 * `send` has returned and the caller has changed it, so it gets a snapshot.
 */
import { types } from 'node:util';
import { ignore, type MaybePromise } from '../support/async.js';
import { isThenable, toOwnPromise } from '../support/callbacks.js';
import { hasChanged, snapshot } from '../support/snapshot.js';
import type { SerdeContext, Serializer } from './serde.js';

type Serialized = Uint8Array | string | null;

const calls = new WeakMap<Serializer<unknown>, SerializerCall>();

/** One serializer, and what is known of it. */
export class SerializerCall {
  private isAsync: boolean;

  static of(serializer: Serializer<unknown>): SerializerCall {
    let call = calls.get(serializer);
    if (!call) calls.set(serializer, (call = new SerializerCall(serializer)));
    return call;
  }

  private constructor(private readonly serializer: Serializer<unknown>) {
    // oxlint-disable-next-line typescript/unbound-method
    this.isAsync = types.isAsyncFunction(serializer.serialize);
  }

  run(value: unknown, context: SerdeContext): MaybePromise<Serialized> {
    if (this.isAsync) return toOwnPromise(this.serializer.serialize(snapshot(value), context));

    const result = this.serializer.serialize(value, context);
    return isThenable(result) ? this.checkFirstPromise(result, value, context) : result;
  }

  /** Only now does it show that the serializer is asynchronous. If the value changes meanwhile, it is asked again. */
  private checkFirstPromise(
    result: PromiseLike<Serialized>,
    value: unknown,
    context: SerdeContext,
  ): Promise<Serialized> {
    const first = Promise.resolve(result);
    const settled = first.then(ignore, ignore);
    const asGiven = snapshot(value);

    this.isAsync = true;
    return settled.then(() =>
      hasChanged(value, asGiven) ? this.serializer.serialize(asGiven, context) : first,
    );
  }
}

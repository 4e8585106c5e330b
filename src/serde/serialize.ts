/**
 * Calls a serializer so that it writes the value as it is now. An asynchronous one may read its argument only after
 * `send` has returned and the caller has changed it, so it gets a snapshot.
 */
import { types } from 'node:util';
import { ignore, type MaybePromise } from '../support/async.js';
import { isThenable, toOwnPromise } from '../support/callbacks.js';
import { hasChanged, snapshot, snapshotWithInstances } from '../support/snapshot.js';
import type { SerdeContext, Serializer } from './serde.js';

type Serialized = Uint8Array | string | null;

const LACKS_PRIVATE_MEMBER = /private|Receiver must be/;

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
    let hasInstances = false;
    const given = this.isAsync ? snapshot(value, () => (hasInstances = true)) : value;
    const result = this.serializer.serialize(given, context);
    if (!isThenable(result)) return result;

    // That a serializer is asynchronous may show only now, when it has been given the caller's own value.
    const isShared = hasInstances || !this.isAsync;
    this.isAsync = true;

    return isShared ? this.repeatIfChanged(result, given, context) : toOwnPromise(result);
  }

  /** If the caller changes the value before the serializer is done, it is asked again with a copy. */
  private async repeatIfChanged(
    result: PromiseLike<Serialized>,
    value: unknown,
    context: SerdeContext,
  ): Promise<Serialized> {
    const first = Promise.resolve(result);
    const settled = first.then(ignore, ignore);
    const asGiven = snapshotWithInstances(value);

    await settled;

    try {
      return await (hasChanged(value, asGiven) ? this.serializer.serialize(asGiven, context) : first);
    } catch (error) {
      // The copy of an instance lacks its private fields.
      if (error instanceof TypeError && LACKS_PRIVATE_MEMBER.test(error.message)) return first;
      throw error;
    }
  }
}

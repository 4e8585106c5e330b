/**
 * Calls a serializer so that it writes the value as it was when `send` was called. An asynchronous serializer may read
 * its argument after `send` has returned and the caller has changed the value, so it is given a snapshot.
 */
import { types } from 'node:util';
import { ignore, type MaybePromise } from '../support/async.js';
import { isThenable, toOwnPromise } from '../support/callbacks.js';
import { hasChanged, snapshot, snapshotWithInstances } from '../support/snapshot.js';
import type { SerdeContext, Serializer } from './serde.js';

type Serialized = Uint8Array | string | null;

const LACKS_PRIVATE_MEMBER = /private|Receiver must be/;

const instances = new WeakMap<Serializer<unknown>, SnapshotSerializer>();

/**
 * Wraps one serializer, and remembers whether it is asynchronous. Each serializer has one wrapper, which all producers
 * and listeners share.
 */
export class SnapshotSerializer {
  private isAsync: boolean;

  static of(serializer: Serializer<unknown>): SnapshotSerializer {
    let instance = instances.get(serializer);
    if (!instance) instances.set(serializer, (instance = new SnapshotSerializer(serializer)));
    return instance;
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

    // The serializer still shares objects with the caller if this is the first call to reveal that it is asynchronous,
    // or if the value has class instances, which `snapshot` does not copy.
    const isShared = hasInstances || !this.isAsync;
    this.isAsync = true;

    return isShared ? this.repeatIfChanged(result, given, context) : toOwnPromise(result);
  }

  /** If the caller changed the value before the serializer finished, serializes a copy of the original instead. */
  private async repeatIfChanged(
    result: PromiseLike<Serialized>,
    value: unknown,
    context: SerdeContext,
  ): Promise<Serialized> {
    const first = Promise.resolve(result);
    const settled = first.then(ignore, ignore);
    const original = snapshotWithInstances(value);

    await settled;

    try {
      return await (hasChanged(value, original) ? this.serializer.serialize(original, context) : first);
    } catch (error) {
      // A copy of an instance has no private fields. If the serializer needs them, the first result has to do.
      if (error instanceof TypeError && LACKS_PRIVATE_MEMBER.test(error.message)) return first;
      throw error;
    }
  }
}

/**
 * Associates a value with an object, like a `WeakMap`. The value is invisible to other code and dies with the object.
 */
export interface PrivateFieldMap<Value> {
  get(key: object): Value | undefined;
  set(key: object, value: Value): void;
}

/**
 * A base class whose constructor returns the given object, so that a subclass adds its private fields to that object.
 */
// oxlint-disable-next-line typescript/no-extraneous-class
class ReturnsArgument {
  constructor(key: object) {
    return key;
  }
}

/**
 * Creates a map that stores each value in a private field of its key. A real `WeakMap` with a key for every record
 * slows down the garbage collector.
 */
export function createPrivateFieldMap<Value>(): PrivateFieldMap<Value> {
  class PrivateField extends ReturnsArgument {
    #value: Value | undefined;

    static get(key: object): Value | undefined {
      return #value in key ? key.#value : undefined;
    }

    static set(key: object, value: Value): void {
      (#value in key ? key : new PrivateField(key)).#value = value;
    }
  }

  return PrivateField;
}

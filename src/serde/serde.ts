import type { RecordHeaders } from '../protocol/records/headers.js';
import { isObject, rule } from '../support/options.js';

/** Information about the record that is being serialized or deserialized. */
export interface SerdeContext {
  /** The topic that the record is read from or written to. */
  readonly topic: string;
  /** The record's headers. A serializer may modify them. */
  readonly headers: RecordHeaders;
  /** Whether this is the key, rather than the value. */
  readonly isKey: boolean;
}

/** Turns a value into bytes, or into text that is written as UTF-8. It is never called with null. */
export interface Serializer<T> {
  /** Turns a value into bytes or text, or throws. It is not called for null. */
  serialize(
    value: T,
    context: SerdeContext,
  ): Uint8Array | string | null | Promise<Uint8Array | string | null>;
}

/** Turns bytes into a value. It is never called for a null key or a tombstone. */
export interface Deserializer<T> {
  /** Turns bytes into a value, or throws. It is not called for null. */
  deserialize(bytes: Buffer, context: SerdeContext): T | Promise<T>;
}

/** Converts keys or values both ways. */
export interface Serde<T> extends Serializer<T>, Deserializer<T> {}

function hasMethod(method: string): (value: unknown) => boolean {
  return (value) => isObject(value) && typeof value[method] === 'function';
}

export const aSerializer = rule('a serde, such as serdes.string or serdes.json()', hasMethod('serialize'));
export const aDeserializer = rule(
  'a serde, such as serdes.string or serdes.json()',
  hasMethod('deserialize'),
);

/** Types and helpers for the serdes that choose another serde, the delegate, for each record. */
import { ConfigError } from '../../support/errors.js';
import { describeValue, isObject, rule, typeOf } from '../../support/options.js';
import { aDeserializer, aSerializer } from '../serde.js';
import type { Deserializer, SerdeContext, Serializer } from '../serde.js';

/** A serializer, a deserializer, or both. */
export type DelegateSerde = Serializer<never> | Deserializer<unknown>;

export type SerializerInput<D> = D extends Serializer<infer T> ? T : never;
export type DeserializerOutput<D> = D extends Deserializer<infer T> ? T : never;

/** A serializer if all of the delegates `D` are serializers, and a deserializer if all are deserializers. */
export type DelegatingSerde<D> = ([D] extends [Serializer<never>]
  ? Serializer<SerializerInput<D>>
  : unknown) &
  ([D] extends [Deserializer<unknown>] ? Deserializer<DeserializerOutput<D>> : unknown);

export const aDelegate = rule(
  aSerializer.expected,
  (value) => aSerializer.accepts(value) || aDeserializer.accepts(value),
);

/**
 * Validates delegates given as an object, a Map or an array of pairs, and returns them as pairs. `owner` and `example`
 * are used in error messages.
 */
export function toDelegatePairs(
  owner: string,
  delegates: unknown,
  example: string,
): [unknown, DelegateSerde][] {
  const entries: unknown[] =
    Array.isArray(delegates) || delegates instanceof Map
      ? [...delegates]
      : Object.entries(isObject(delegates) ? delegates : {});

  if (typeof delegates !== 'object' || delegates === null || !entries.every(Array.isArray))
    throw new ConfigError(`${owner} takes serdes to choose from, as in ${example}.`);

  return entries.map(([choice, delegate]: unknown[]) => {
    if (aDelegate.accepts(delegate)) return [choice, delegate as DelegateSerde];

    throw new ConfigError(
      `${owner} needs a serde for ${describeValue(choice)}, as in ${example}, but got ${typeOf(delegate)}.`,
    );
  });
}

export function serializeWith(
  delegate: DelegateSerde,
  value: unknown,
  context: SerdeContext,
): ReturnType<Serializer<unknown>['serialize']> {
  if ('serialize' in delegate) return delegate.serialize(value as never, context);
  throw new ConfigError('The serde chosen for this record only reads. Give one that has serialize().');
}

export function deserializeWith(delegate: DelegateSerde, bytes: Buffer, context: SerdeContext): unknown {
  if ('deserialize' in delegate) return delegate.deserialize(bytes, context);
  throw new ConfigError('The serde chosen for this record only writes. Give one that has deserialize().');
}

/** Removes the quotes around a header's text, which Spring's header mapper adds if it writes the text as JSON. */
export function unquoted(text: string | null | undefined): string | undefined {
  return text?.replace(/^"(.*)"$/s, '$1') || undefined;
}

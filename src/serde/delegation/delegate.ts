/** What the serdes that hand a record to another serde have in common. */
import { ConfigError } from '../../support/errors.js';
import { describeValue, isObject, rule, typeOf } from '../../support/options.js';
import { aDeserializer, aSerializer } from '../serde.js';
import type { Deserializer, SerdeContext, Serializer } from '../serde.js';

/** A serde, or one half of one. */
export type Delegate = Serializer<never> | Deserializer<unknown>;

export type Written<D> = D extends Serializer<infer T> ? T : never;
export type Read<D> = D extends Deserializer<infer T> ? T : never;

/** Writes if all of the delegates `D` do, and reads if all of them do. */
export type Delegating<D> = ([D] extends [Serializer<never>] ? Serializer<Written<D>> : unknown) &
  ([D] extends [Deserializer<unknown>] ? Deserializer<Read<D>> : unknown);

export const aDelegate = rule(
  aSerializer.expected,
  (value) => aSerializer.accepts(value) || aDeserializer.accepts(value),
);

/** Checks delegates that are given as an object, or as pairs. `example` shows a right one. */
export function entriesOf(owner: string, delegates: unknown, example: string): [unknown, Delegate][] {
  const entries: unknown[] =
    Array.isArray(delegates) || delegates instanceof Map
      ? [...delegates]
      : Object.entries(isObject(delegates) ? delegates : {});

  if (typeof delegates !== 'object' || delegates === null || !entries.every(Array.isArray))
    throw new ConfigError(`${owner} takes serdes to choose from, as in ${example}.`);

  return entries.map(([choice, delegate]: unknown[]) => {
    if (aDelegate.accepts(delegate)) return [choice, delegate as Delegate];

    throw new ConfigError(
      `${owner} needs a serde for ${describeValue(choice)}, as in ${example}, but got ${typeOf(delegate)}.`,
    );
  });
}

export function serializeWith(
  delegate: Delegate,
  value: unknown,
  context: SerdeContext,
): ReturnType<Serializer<unknown>['serialize']> {
  if ('serialize' in delegate) return delegate.serialize(value as never, context);
  throw new ConfigError('The serde chosen for this record only reads. Give one that has serialize().');
}

export function deserializeWith(delegate: Delegate, bytes: Buffer, context: SerdeContext): unknown {
  if ('deserialize' in delegate) return delegate.deserialize(bytes, context);
  throw new ConfigError('The serde chosen for this record only writes. Give one that has deserialize().');
}

/** Spring's header mapper may have written the text as JSON. */
export function unquoted(text: string | null | undefined): string | undefined {
  return text?.replace(/^"(.*)"$/s, '$1') || undefined;
}

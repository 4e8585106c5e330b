/** Reads and writes the headers in which Spring names the type of a key or value. */
import type { RecordHeaders } from '../../protocol/records/headers.js';
import type { SerdeContext } from '../serde.js';

/** The header in which Spring names the type of a value. */
export const TYPE_ID_HEADER = '__TypeId__';

export interface TypeIds {
  readonly type?: string;
  /** The type of a collection's elements, or of a map's values. */
  readonly content?: string;
  readonly mapKey?: string;
}

const VALUE_HEADERS = { type: TYPE_ID_HEADER, content: '__ContentTypeId__', mapKey: '__KeyTypeId__' };
const KEY_HEADERS = { type: '__Key_TypeId__', content: '__Key_ContentTypeId__', mapKey: '__Key_KeyTypeId__' };

/**
 * The type ids that `removeTypeIds` removed, so that a record that is deserialized again, as on a retry, gets the same
 * type.
 */
const removedFromValues = new WeakMap<RecordHeaders, TypeIds>();
const removedFromKeys = new WeakMap<RecordHeaders, TypeIds>();

export function hasTypeId({ headers, isKey }: SerdeContext): boolean {
  return headers.has((isKey ? KEY_HEADERS : VALUE_HEADERS).type);
}

export function readTypeIds({ headers, isKey }: SerdeContext): TypeIds {
  const names = isKey ? KEY_HEADERS : VALUE_HEADERS;
  const type = headers.getString(names.type);
  if (!type) return (isKey ? removedFromKeys : removedFromValues).get(headers) ?? {};

  return {
    type,
    content: headers.getString(names.content) || undefined,
    mapKey: headers.getString(names.mapKey) || undefined,
  };
}

/** Sets or deletes all three headers, because ones copied from another record may describe a different type. */
export function writeTypeIds({ headers, isKey }: SerdeContext, ids: TypeIds): void {
  const names = isKey ? KEY_HEADERS : VALUE_HEADERS;

  for (const part of ['type', 'content', 'mapKey'] as const) {
    const id = ids[part];
    if (id === undefined) headers.delete(names[part]);
    else headers.set(names[part], id);
  }
}

export function removeTypeIds(context: SerdeContext): void {
  (context.isKey ? removedFromKeys : removedFromValues).set(context.headers, readTypeIds(context));
  writeTypeIds(context, {});
}

import { ConfigError } from '../../support/errors.js';
import { requireSync } from '../../support/callbacks.js';
import { describeValue } from '../../support/options.js';
import { namesByPrototype, findByClass } from '../classes.js';
import { collectionClassOf, JAVA_LONG, JAVA_OBJECT, JAVA_STRING, scalarClassOf } from '../java.js';
import type { SerdeContext } from '../serde.js';
import type { JsonOptions } from './options.js';
import { hasTypeId, writeTypeIds } from './type-headers.js';

/** Writes Spring's type headers for a value that is being serialized. */
export class TypeWriter {
  private readonly ids: ReadonlyMap<unknown, string>;
  private readonly typeId: JsonOptions['typeId'];

  constructor({ types = {}, typeId }: JsonOptions) {
    this.ids = namesByPrototype(types);
    this.typeId = typeId;
  }

  write(value: unknown, context: SerdeContext): void {
    const collection = findByClass(this.ids, value) === undefined ? collectionClassOf(value) : undefined;
    if (collection) return this.writeCollection(collection, value as Iterable<unknown>, context);

    const type = this.idOf(value, context);
    if (type !== undefined) writeTypeIds(context, { type });
  }

  private writeCollection(type: string, collection: Iterable<unknown>, context: SerdeContext): void {
    const isMap = collection instanceof Map;
    const elements: unknown[] = [...(isMap ? collection.values() : collection)].filter((it) => it != null);
    const registered = commonId(elements.map((element) => this.idOf(element, context)));

    // If the elements have no common type id, keep a type header that the caller set instead of guessing.
    if (registered === undefined && hasTypeId(context)) return;

    writeTypeIds(context, {
      type,
      content: registered ?? commonScalarClass(elements) ?? JAVA_OBJECT,
      mapKey: isMap ? (commonScalarClass([...collection.keys()]) ?? JAVA_STRING) : undefined,
    });
  }

  private idOf(value: unknown, context: SerdeContext): string | undefined {
    const { ids, typeId } = this;
    const id: unknown =
      findByClass(ids, value) ??
      (typeof typeId === 'function' ? requireSync('typeId', typeId(value as never, context)) : typeId);
    if (id === undefined || (typeof id === 'string' && id !== '')) return id;

    throw new ConfigError(
      `The typeId of serdes.json() must give a string or undefined, but gave ${describeValue(id)}.`,
    );
  }
}

function commonId(ids: readonly (string | undefined)[]): string | undefined {
  return ids.every((id) => id === ids[0]) ? ids[0] : undefined;
}

function commonScalarClass(values: readonly unknown[]): string | undefined {
  const classes = values.map(scalarClassOf);
  const allWhole = classes.every((name) => name === JAVA_LONG || name === 'java.lang.Integer');

  return allWhole && classes.includes(JAVA_LONG) ? JAVA_LONG : commonId(classes);
}

import { KafkaError } from '../../support/errors.js';
import { isBytes } from '../../protocol/records/headers.js';
import { aBoolean, checkOptions, describeValue, typeOf } from '../../support/options.js';
import { JAVA_LONG, JAVA_STRING, scalarClassOf } from '../java.js';
import { boolean, bytes, double, float, integer, long, short, string, uuid } from '../primitives.js';
import type { Serde, SerdeContext } from '../serde.js';
import { aDelegate, deserializeWith, toDelegatePairs, serializeWith, unquoted } from './delegate-serde.js';
import type { DelegateSerde, DelegatingSerde } from './delegate-serde.js';

/** The options of `serdes.bySelector()`. */
export interface BySelectorOptions<Default = DelegateSerde, JavaTypes extends boolean = boolean> {
  /** The serde for a record whose selector is missing or unknown. Without it, such a record fails. */
  default?: Default;

  /**
   * Whether strings, numbers, booleans and bytes have built-in serdes, whose selector is their Java class name, as in
   * Spring. True by default.
   */
  javaTypes?: JavaTypes;
}

const VALUE_SELECTOR = 'spring.kafka.serialization.selector';
const KEY_SELECTOR = 'spring.kafka.key.serialization.selector';
const BYTE_ARRAY = '[B';

const JAVA_TYPES = {
  [JAVA_STRING]: string,
  'java.lang.Short': short,
  'java.lang.Integer': integer,
  [JAVA_LONG]: long,
  'java.lang.Float': float,
  'java.lang.Double': double,
  'java.lang.Boolean': boolean,
  'java.util.UUID': uuid,
  [BYTE_ARRAY]: bytes,
  'java.nio.ByteBuffer': bytes,
  'org.apache.kafka.common.utils.Bytes': bytes,
};

type JavaSerde = Serde<string | number | bigint | boolean | Buffer>;

/**
 * Chooses a serde by the record's `spring.kafka.serialization.selector` header, or for a key by
 * `spring.kafka.key.serialization.selector`.
 *
 * @example
 * ```ts
 * const value = serdes.bySelector({ order: serdes.json<Order>(), note: serdes.string });
 * const headers = { 'spring.kafka.serialization.selector': 'order' };
 *
 * await kafka.producer({ value }).send({ topic: 'events', value: order, headers });
 * ```
 */
export function bySelector<
  Delegates extends Readonly<Record<string, DelegateSerde>>,
  Default extends DelegateSerde = never,
  JavaTypes extends boolean = true,
>(
  delegates: Delegates,
  options?: BySelectorOptions<Default, JavaTypes>,
): NoInfer<
  DelegatingSerde<Delegates[keyof Delegates] | Default | (JavaTypes extends true ? JavaSerde : never)>
>;
export function bySelector(delegates: unknown, options: BySelectorOptions = {}): Serde<unknown> {
  const entries = toDelegatePairs('serdes.bySelector()', delegates, '{ json: serdes.json() }');
  checkOptions('serdes.bySelector()', options, { default: aDelegate, javaTypes: aBoolean });

  const { default: fallback, javaTypes = true } = options;
  const known = new Map<unknown, DelegateSerde>([
    ...(javaTypes ? Object.entries(JAVA_TYPES) : []),
    ...entries,
  ]);

  function choose(selector: string | undefined, context: SerdeContext, what: string): DelegateSerde {
    const delegate = known.get(selector) ?? fallback;
    if (delegate) return delegate;

    const problem = selector
      ? `has no serde for the selector ${describeValue(selector)}. Add one`
      : `needs the header ${headerOf(context)} for ${what}. Set it`;
    throw new KafkaError('NO_SERDE', `serdes.bySelector() ${problem}, or give a default.`);
  }

  return {
    serialize(value, context) {
      let selector = selectorOf(context);

      if (selector === undefined && javaTypes) {
        selector = isBytes(value) ? BYTE_ARRAY : scalarClassOf(value);
        if (selector !== undefined && known.has(selector)) context.headers.set(headerOf(context), selector);
      }

      return serializeWith(choose(selector, context, typeOf(value)), value, context);
    },

    deserialize: (data, context) =>
      deserializeWith(choose(selectorOf(context), context, 'this record'), data, context),
  };
}

function headerOf({ isKey }: SerdeContext): string {
  return isKey ? KEY_SELECTOR : VALUE_SELECTOR;
}

function selectorOf(context: SerdeContext): string | undefined {
  return unquoted(context.headers.getString(headerOf(context)));
}

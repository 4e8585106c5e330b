import { ConfigError, KafkaError } from '../../support/errors.js';
import { checkOptions, describeValue, isObject, typeOf } from '../../support/options.js';
import { isClass, nearest, type AnyClass } from '../classes.js';
import { aSerializer, type Serializer } from '../serde.js';
import { entriesOf, serializeWith, type Delegate, type Written } from './delegate.js';

/** The options of `serdes.byType()`. */
export interface ByTypeOptions<Default = Serializer<never>> {
  /** For a value of no listed class. Without it, such a value is refused. */
  default?: Default;
}

type Entry = readonly [type: AnyClass<unknown> | BigIntConstructor, serializer: Serializer<never>];

const OWNER = 'serdes.byType()';
const EXAMPLE = '[[String, serdes.string], [Order, serdes.json()]]';

/**
 * Picks a serializer by the value's nearest listed class. `String`, `Number`, `Boolean` and `BigInt` stand for their
 * primitives. It only writes, since bytes have no class.
 */
export function byType<const Entries extends readonly Entry[], Default extends Serializer<never> = never>(
  delegates: Entries,
  options?: ByTypeOptions<Default>,
): NoInfer<Serializer<Written<Entries[number][1] | Default>>>;
export function byType(delegates: unknown, options: ByTypeOptions = {}): Serializer<unknown> {
  const byPrototype = new Map<unknown, Delegate>();

  for (const [type, delegate] of entriesOf(OWNER, delegates, EXAMPLE)) {
    if (!isClass(type))
      throw new ConfigError(`${OWNER} takes classes, as in ${EXAMPLE}, but got ${describeValue(type)}.`);
    if (byPrototype.has(type.prototype))
      throw new ConfigError(`${OWNER} lists ${type.name} twice. Keep one.`);

    byPrototype.set(type.prototype, delegate);
  }

  checkOptions(OWNER, options, { default: aSerializer });

  return {
    serialize(value, context) {
      const delegate = nearest(byPrototype, value) ?? options.default;
      if (delegate) return serializeWith(delegate, value, context);

      const what = isObject(value)
        ? `an instance of ${describeValue(value.constructor?.name)}`
        : typeOf(value);
      throw new KafkaError(
        'NO_SERDE',
        `${OWNER} has no serde for ${what}. Add its class, or give a default.`,
      );
    },
  };
}

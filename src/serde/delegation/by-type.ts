import { ConfigError, KafkaError } from '../../support/errors.js';
import { checkOptions, describeValue, isObject, typeOf } from '../../support/options.js';
import { isClass, findByClass, type AnyClass } from '../classes.js';
import { aSerializer, type Serializer } from '../serde.js';
import {
  toDelegatePairs,
  serializeWith,
  type DelegateSerde,
  type SerializerInput,
} from './delegate-serde.js';

/** The options of `serdes.byType()`. */
export interface ByTypeOptions<Default = Serializer<never>> {
  /** The serializer for a value whose class is not listed. Without it, serializing such a value fails. */
  default?: Default;
}

type ClassSerializerPair = readonly [
  type: AnyClass<unknown> | BigIntConstructor,
  serializer: Serializer<never>,
];

const OWNER = 'serdes.byType()';
const EXAMPLE = '[[String, serdes.string], [Order, serdes.json()]]';

/**
 * Chooses a serializer by the value's class, or by its nearest listed superclass. `String`, `Number`, `Boolean` and
 * `BigInt` match their primitives. The result cannot deserialize, because bytes have no class.
 *
 * @example
 * ```ts
 * const value = serdes.byType([
 *   [String, serdes.string],
 *   [Cat, serdes.json<Cat>()],
 * ]);
 * ```
 */
export function byType<
  const Pairs extends readonly ClassSerializerPair[],
  Default extends Serializer<never> = never,
>(
  delegates: Pairs,
  options?: ByTypeOptions<Default>,
): NoInfer<Serializer<SerializerInput<Pairs[number][1] | Default>>>;
export function byType(delegates: unknown, options: ByTypeOptions = {}): Serializer<unknown> {
  const byPrototype = new Map<unknown, DelegateSerde>();

  for (const [type, delegate] of toDelegatePairs(OWNER, delegates, EXAMPLE)) {
    if (!isClass(type))
      throw new ConfigError(`${OWNER} takes classes, as in ${EXAMPLE}, but got ${describeValue(type)}.`);
    if (byPrototype.has(type.prototype))
      throw new ConfigError(`${OWNER} lists ${type.name} twice. Keep one.`);

    byPrototype.set(type.prototype, delegate);
  }

  checkOptions(OWNER, options, { default: aSerializer });

  return {
    serialize(value, context) {
      const delegate = findByClass(byPrototype, value) ?? options.default;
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

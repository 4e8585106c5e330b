import { types } from 'node:util';
import { ConfigError, KafkaError, messageOf } from '../../support/errors.js';
import { aBoolean, checkOptions, describeValue } from '../../support/options.js';
import type { Serde, SerdeContext } from '../serde.js';
import { aDelegate, deserializeWith, toDelegatePairs, serializeWith } from './delegate-serde.js';
import type { DelegateSerde, DelegatingSerde } from './delegate-serde.js';

/** The options of `serdes.byTopic()`. */
export interface ByTopicOptions<Default = DelegateSerde> {
  /** The serde for a topic that no pattern matches. Without it, that topic's records fail. */
  default?: Default;

  /** Whether patterns ignore case. False by default. */
  ignoreCase?: boolean;
}

type TopicSerdePairs = readonly (readonly [pattern: string | RegExp, serde: DelegateSerde])[];
type TopicDelegate<Delegates> = Delegates extends TopicSerdePairs
  ? Delegates[number][1]
  : Delegates[keyof Delegates];

const OWNER = 'serdes.byTopic()';
const EXAMPLE = "{ 'orders-.*': serdes.json() }";

/**
 * Chooses a serde by topic. The first regular expression that matches the whole topic name is used.
 *
 * @example
 * ```ts
 * const value = serdes.byTopic({ 'orders-.*': serdes.json<Order>() }, { default: serdes.string });
 * ```
 */
export function byTopic<
  const Delegates extends TopicSerdePairs | Readonly<Record<string, DelegateSerde>>,
  Default extends DelegateSerde = never,
>(
  delegates: Delegates,
  options?: ByTopicOptions<Default>,
): NoInfer<DelegatingSerde<TopicDelegate<Delegates> | Default>>;
export function byTopic(delegates: unknown, options: ByTopicOptions = {}): Serde<unknown> {
  const entries = toDelegatePairs(OWNER, delegates, EXAMPLE);
  checkOptions(OWNER, options, { default: aDelegate, ignoreCase: aBoolean });

  const patterns = entries.map(([pattern, delegate]) => ({ pattern: compile(pattern, options), delegate }));

  // Consecutive records usually have the same topic, so the last match is cached.
  let last: { topic: string; delegate: DelegateSerde } | undefined;

  function choose({ topic }: SerdeContext): DelegateSerde {
    if (last?.topic === topic) return last.delegate;

    const delegate = patterns.find(({ pattern }) => pattern.test(topic))?.delegate ?? options.default;
    if (!delegate)
      throw new KafkaError(
        'NO_SERDE',
        `No pattern of ${OWNER} matches ${topic}. Add one, or give a default.`,
      );

    last = { topic, delegate };
    return delegate;
  }

  return {
    serialize: (value, context) => serializeWith(choose(context), value, context),
    deserialize: (bytes, context) => deserializeWith(choose(context), bytes, context),
  };
}

function compile(pattern: unknown, { ignoreCase }: ByTopicOptions): RegExp {
  if (typeof pattern !== 'string' && !types.isRegExp(pattern))
    throw new ConfigError(`${OWNER} takes patterns, as in ${EXAMPLE}, but got ${describeValue(pattern)}.`);

  try {
    const given = new RegExp(pattern);
    // The g and y flags are removed, because they make `test` start where the previous match ended.
    const flags = given.flags.replace(/[giy]/g, '') + (ignoreCase || given.ignoreCase ? 'i' : '');

    return new RegExp(`^(?:${given.source})$`, flags);
  } catch (cause) {
    throw new ConfigError(`${OWNER} takes regular expressions, as in ${EXAMPLE}. ${messageOf(cause)}`, {
      cause,
    });
  }
}

import { types } from 'node:util';
import { ConfigError, KafkaError, messageOf } from '../../support/errors.js';
import { aBoolean, checkOptions, describeValue } from '../../support/options.js';
import type { Serde, SerdeContext } from '../serde.js';
import { aDelegate, deserializeWith, entriesOf, serializeWith } from './delegate.js';
import type { Delegate, Delegating } from './delegate.js';

/** The options of `serdes.byTopic()`. */
export interface ByTopicOptions<Default = Delegate> {
  /** For a topic that no pattern matches. Without it, that topic's records fail. */
  default?: Default;

  /** Whether patterns match in any case. False by default. */
  ignoreCase?: boolean;
}

type Pairs = readonly (readonly [pattern: string | RegExp, serde: Delegate])[];
type Listed<Delegates> = Delegates extends Pairs ? Delegates[number][1] : Delegates[keyof Delegates];

const OWNER = 'serdes.byTopic()';
const EXAMPLE = "{ 'orders-.*': serdes.json() }";

/** Picks the serde of the first regular expression that matches the whole of the topic's name. */
export function byTopic<
  const Delegates extends Pairs | Readonly<Record<string, Delegate>>,
  Default extends Delegate = never,
>(delegates: Delegates, options?: ByTopicOptions<Default>): NoInfer<Delegating<Listed<Delegates> | Default>>;
export function byTopic(delegates: unknown, options: ByTopicOptions = {}): Serde<unknown> {
  const entries = entriesOf(OWNER, delegates, EXAMPLE);
  checkOptions(OWNER, options, { default: aDelegate, ignoreCase: aBoolean });

  const routes = entries.map(([pattern, delegate]) => ({ pattern: compile(pattern, options), delegate }));

  // Records come in runs of one topic.
  let last: { topic: string; delegate: Delegate } | undefined;

  function choose({ topic }: SerdeContext): Delegate {
    if (last?.topic === topic) return last.delegate;

    const delegate = routes.find(({ pattern }) => pattern.test(topic))?.delegate ?? options.default;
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
    // With g or y, a test would start where the last one ended.
    const flags = given.flags.replace(/[giy]/g, '') + (ignoreCase || given.ignoreCase ? 'i' : '');

    return new RegExp(`^(?:${given.source})$`, flags);
  } catch (cause) {
    throw new ConfigError(`${OWNER} takes regular expressions, as in ${EXAMPLE}. ${messageOf(cause)}`, {
      cause,
    });
  }
}

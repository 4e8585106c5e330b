import { checkTopicName } from '../../client/common/topic-partition.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import { aSerializer, type Serializer } from '../../serde/serde.js';
import {
  aFunction,
  anArray,
  aString,
  checkOptions,
  either,
  isObject,
  oneOf,
  type Rules,
} from '../../support/options.js';

/**
 * Declared as a method, which makes its parameters bivariant, so that a function may declare narrower types for them.
 */
type TopicPicker = { pick(result: unknown, record: ConsumerRecord<unknown, unknown>): string }['pick'];

/** A topic, a function that returns one for each result, or `true` for the reply topic that the request names. */
export type SendToTopic = string | true | TopicPicker;

/** Where and how a handler's result is sent. */
export interface SendToOptions {
  /** The destination. The default is `true`, for the request's reply topic. */
  topic?: SendToTopic;
  /**
   * The serializer for results. The default is the listener's `value` serde. If that is `string` or `bytes`, results of
   * other types are sent as JSON.
   */
  value?: Serializer<never>;
  /**
   * The request headers to copy to the result: a list of names, or a predicate. The correlation id is always copied.
   */
  copyHeaders?: readonly string[] | ((name: string) => boolean);
}

/** Validated `sendTo` options, with the default topic filled in. */
export type SendTo = SendToOptions & { topic: SendToTopic };

const RULES: Rules<SendToOptions> = {
  topic: either(aString, oneOf(true), aFunction),
  value: aSerializer,
  copyHeaders: either(anArray, aFunction),
};

export function toSendTo(owner: string, given: SendToTopic | SendToOptions): SendTo {
  const options = (isObject(given) ? given : { topic: given }) as SendToOptions;
  checkOptions(`sendTo of ${owner}`, options, RULES);

  const { topic = true } = options;
  if (typeof topic === 'string') checkTopicName(topic);
  return { ...options, topic };
}

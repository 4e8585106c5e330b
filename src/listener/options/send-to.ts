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

/** Taken from a method, so that a function may declare narrower types for its parameters. */
type TopicPicker = { pick(result: unknown, record: ConsumerRecord<unknown, unknown>): string }['pick'];

/** A topic, a function that picks one for each result, or `true` for the reply topic that the request names. */
export type SendToTopic = string | true | TopicPicker;

/** Where and how a handler's result is sent. */
export interface SendToOptions {
  /** The default is `true`. */
  topic?: SendToTopic;
  /** The default is the listener's `value` serde. If that is text or bytes, other results go as JSON. */
  value?: Serializer<never>;
  /** The request's headers to copy, by name or by a test. The correlation id is always copied. */
  copyHeaders?: readonly string[] | ((name: string) => boolean);
}

/** The options, checked and with their topic. */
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

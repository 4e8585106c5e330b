import { checkTopicName } from '../../client/common/topic-partition.js';
import { ConfigError, isRetriable } from '../../support/errors.js';
import type { Deserializer } from '../../serde/serde.js';
import type { TopicSpec } from '../output/topic-spec.js';
import type { ListenerSettings } from './listener-settings.js';
import { deadLetter, DeadLetter } from '../options/dead-letter.js';
import { sourceOf } from '../records/failure-headers.js';
import { RetryPolicy } from './retry-policy.js';

const MAX_RETRY_TOPICS = 100;

/**
 * The settings of the members that read one kind of a listener's topics: the main topics, one retry topic for each of
 * them, or the dead-letter topics.
 */
export interface Tier {
  readonly role: 'main' | 'retry' | 'dlt';
  /** The suffix that is appended to the main topics and group id to get this tier's. */
  readonly suffix: string;
  readonly settings: ListenerSettings;
  /** Set if this tier forwards failed records to retry topics. */
  readonly chain: RetryChain | undefined;
}

/** The suffixes and delays of a listener's retry topics. The names follow Spring's rules. */
export class RetryChain {
  /** The suffix of the topic that a record waits in after its first failure, its second, and so on. */
  readonly suffixes: readonly string[];
  private readonly delays: readonly number[];

  constructor(policy: RetryPolicy) {
    const { suffix = '-retry', suffixWith = 'delay', reuseTopic = true } = policy.topics!;
    const { backOff } = policy;
    const delays = Array.from({ length: backOff.attempts - 1 }, (_, index) => backOff.delayAfter(index + 1));
    const distinct = reuseTopic ? delays.slice(0, delays.indexOf(delays.at(-1)!) + 1) : delays;

    if (distinct.length > MAX_RETRY_TOPICS) {
      throw new ConfigError(
        `retry.topics would need ${distinct.length} topics, and ${MAX_RETRY_TOPICS} is the most. Lower attempts or maxDelayMs.`,
      );
    }

    this.delays = distinct;
    this.suffixes = distinct.map((delay, index) => {
      const sameDelayCount = distinct.filter((other) => other === delay).length;

      if (reuseTopic && distinct.length === 1) return suffix;
      if (suffixWith === 'index' || (sameDelayCount > 1 && sameDelayCount === distinct.length))
        return `${suffix}-${index}`;
      return sameDelayCount === 1
        ? `${suffix}-${delay}`
        : `${suffix}-${delay}-${index - distinct.indexOf(delay)}`;
    });
  }

  /** Returns how long records wait in the retry topic with this suffix. */
  delayIn(suffix: string): number {
    return this.delays[this.suffixes.indexOf(suffix)]!;
  }

  suffixAfter(failures: number): string {
    return this.suffixes[Math.min(failures, this.suffixes.length) - 1]!;
  }
}

/** Returns the main tier, then one for each retry topic, then one for the dead-letter handler if there is one. */
export function planTiers(given: ListenerSettings): Tier[] {
  if (!given.retry.topics) return [{ role: 'main', suffix: '', settings: given, chain: undefined }];

  const settings = { ...given, recover: given.recover ?? deadLetter() };
  const chain = new RetryChain(settings.retry);

  const tiers: Tier[] = [
    { role: 'main', suffix: '', settings, chain },
    ...chain.suffixes.map((suffix) => ({
      role: 'retry' as const,
      suffix,
      chain,
      settings: settingsForSuffix(settings, suffix, settings.retry.topics?.autoCreate !== false),
    })),
  ];

  return settings.dltHandler ? [...tiers, deadLetterTier(settings, settings.recover as DeadLetter)] : tiers;
}

/** Returns how to create a retry topic, or undefined if `autoCreate` is off. */
export function retryTopicSpec(
  { chain, settings }: Tier,
  source: string,
  suffix: string,
): TopicSpec | undefined {
  return settings.retry.topics?.autoCreate === false
    ? undefined
    : { sources: [source], delayMs: chain!.delayIn(suffix) };
}

/**
 * Returns how to create a dead-letter topic, or undefined if `autoCreate` is off. An explicitly named topic may receive
 * records from all of the listener's topics.
 */
export function deadLetterTopicSpec(
  { settings }: Tier,
  source: string,
  options: DeadLetter,
): TopicSpec | undefined {
  const sources = options.topic === undefined ? [source] : [...new Set([source, ...settings.topics])];
  const pattern = options.topic === undefined ? undefined : settings.read.topicPattern;

  return options.autoCreate ? { sources, pattern, delayMs: 0 } : undefined;
}

/**
 * Returns the retry and dead-letter topics that a listener with retry topics needs when it starts, each with the time
 * that records wait in it.
 */
export function topicsOfChain(
  main: Tier,
): { name: string; topicSpec: TopicSpec | undefined; delayMs: number }[] {
  const { chain, settings } = main;
  const { recover, retry, topics } = settings;
  if (!chain) return [];

  return topics.flatMap((source) => {
    const retries = chain.suffixes.map((suffix) => ({
      name: source + suffix,
      topicSpec: retryTopicSpec(main, source, suffix),
      delayMs: chain.delayIn(suffix),
    }));

    if (
      !(recover instanceof DeadLetter) ||
      typeof recover.topic === 'function' ||
      retry.topics?.autoCreate === false
    )
      return retries;

    const name = recover.topic ?? source + recover.suffix;
    return [...retries, { name, topicSpec: deadLetterTopicSpec(main, source, recover), delayMs: 0 }];
  });
}

/**
 * Derives the settings of a retry or dead-letter tier. The rebalance hooks are removed, because a seek that is meant
 * for the main topics would replay or skip retries.
 */
function settingsForSuffix(
  settings: ListenerSettings,
  suffix: string,
  isCreatedByListener: boolean,
  topics = settings.topics.map((topic) => topic + suffix),
): ListenerSettings {
  const { groupId } = settings.read;
  for (const topic of topics) checkTopicName(topic);

  const key = withSourceTopic(settings.key, settings.topics, suffix);
  const value = withSourceTopic(settings.value, settings.topics, suffix);
  const responder = settings.responder?.forRetries(suffix, { key, value, batch: undefined });

  return {
    ...settings,
    topics,
    key,
    value,
    responder,
    outputSource: responder,
    read: {
      ...settings.read,
      topics,
      groupId: groupId + suffix,
      autoOffsetReset: 'earliest',
      // The broker would otherwise recreate a deleted topic with its own defaults.
      ...(isCreatedByListener && { allowAutoCreateTopics: false }),
    },
    onPartitionsAssigned: undefined,
    onPartitionsRevoked: undefined,
    onPartitionsLost: undefined,
  };
}

/**
 * Wraps a deserializer so that it is given the source topic's name. A serde may choose a format or a schema subject by
 * topic, and the bytes were written for the source topic.
 */
function withSourceTopic(
  serde: Deserializer<unknown>,
  sources: readonly string[],
  suffix: string,
): Deserializer<unknown> {
  const byOwnName = new Map(sources.map((source) => [source + suffix, source]));

  return {
    deserialize: (bytes, context) => {
      const topic = byOwnName.get(context.topic) ?? sourceOf(context.headers)?.topic ?? context.topic;
      return serde.deserialize(bytes, { ...context, topic });
    },
  };
}

/**
 * If the dead-letter handler fails, the record is retried in place. It is never forwarded, so the dead-letter topic
 * cannot loop back into itself.
 */
function deadLetterTier(settings: ListenerSettings, { suffix, topic, autoCreate }: DeadLetter): Tier {
  if (typeof topic === 'function') {
    throw new ConfigError(
      `The dead-letter handler of listener "${settings.id}" cannot follow a computed topic.`,
    );
  }

  const isCreatedByListener = autoCreate && settings.retry.topics?.autoCreate !== false;
  const own = settingsForSuffix(
    settings,
    suffix,
    isCreatedByListener,
    topic === undefined ? undefined : [topic],
  );

  return {
    role: 'dlt',
    suffix,
    chain: undefined,
    settings: {
      ...own,
      handler: settings.dltHandler!,
      key: nullOnFailure(own.key),
      value: nullOnFailure(own.value),
      responder: undefined,
      outputSource: undefined,
      filter: undefined,
      errorHandler: undefined,
      recover: undefined,
      retry: new RetryPolicy(settings.id, {}, false),
      ackMode: 'batch',
      isManual: false,
    },
  };
}

/**
 * Wraps a deserializer so that it returns null on failure, since bad bytes are often why a record became a dead letter.
 * Retriable errors, such as a registry outage, are still thrown.
 */
function nullOnFailure(serde: Deserializer<unknown>): Deserializer<unknown> {
  return {
    async deserialize(bytes, context) {
      try {
        return await serde.deserialize(bytes, context);
      } catch (error) {
        if (isRetriable(error)) throw error;
        return null;
      }
    },
  };
}

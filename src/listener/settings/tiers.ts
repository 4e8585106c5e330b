import { checkTopicName } from '../../client/common/topic-partition.js';
import type { TopicMatcher } from '../../client/consumer/subscription.js';
import { ConfigError, isRetriable } from '../../support/errors.js';
import type { Deserializer } from '../../serde/serde.js';
import type { TopicSpec } from '../output/topic-spec.js';
import type { ListenerSettings } from './listener-settings.js';
import { deadLetter, DeadLetter } from '../options/dead-letter.js';
import { sourceOf } from '../records/failure-headers.js';
import { DEFAULT_RETRY_SUFFIX, RetryChain } from './retry-chain.js';
import { RetryPolicy } from './retry-policy.js';
import { SourcePattern } from './source-pattern.js';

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
  /** For a listener with retry topics and a `topicPattern`, selects this tier's topics in place of that pattern. */
  readonly topicMatcher?: TopicMatcher | undefined;
}

/** Returns the main tier, then one for each retry topic, then one for the dead-letter handler if there is one. */
export function planTiers(given: ListenerSettings): Tier[] {
  if (!given.retry.topics) return [{ role: 'main', suffix: '', settings: given, chain: undefined }];

  const settings = { ...given, recover: given.recover ?? deadLetter() };
  const { read, retry, recover } = settings;
  const { suffix: retrySuffix = DEFAULT_RETRY_SUFFIX, autoCreate = true } = retry.topics!;
  const pattern =
    read.topicPattern === undefined ? undefined : new SourcePattern(read.topicPattern, retrySuffix, recover);
  const chain = new RetryChain(retry, pattern);

  const tiers: Tier[] = [
    { role: 'main', suffix: '', settings, chain, topicMatcher: pattern },
    ...chain.suffixes.map((suffix) => ({
      role: 'retry' as const,
      suffix,
      chain,
      settings: settingsForSuffix(settings, suffix, autoCreate),
      topicMatcher: pattern?.withSuffix(suffix),
    })),
  ];

  return settings.dltHandler ? [...tiers, deadLetterTier(settings, recover as DeadLetter, pattern)] : tiers;
}

/** Whether the tier's members read this topic. It is false for a `topicPattern` without retry topics. */
export function readsTopic({ topicMatcher, settings }: Tier, topic: string): boolean {
  return topicMatcher?.test(topic) ?? settings.topics.includes(topic);
}

/** Returns how to create a retry topic, or undefined if `autoCreate` is off. */
export function retryTopicSpec(
  { chain, settings }: Tier,
  source: string,
  suffix: string,
): TopicSpec | undefined {
  return settings.retry.topics?.autoCreate === false
    ? undefined
    : { sources: [source], delayMs: chain!.longestWaitIn(suffix) };
}

/**
 * Returns how to create a dead-letter topic, or undefined if `autoCreate` is off. An explicitly named topic may receive
 * records from all of the listener's topics.
 */
export function deadLetterTopicSpec(
  { settings }: Tier,
  from: readonly string[],
  options: DeadLetter,
): TopicSpec | undefined {
  const sources = options.topic === undefined ? from : [...new Set([...from, ...settings.topics])];
  const pattern = options.topic === undefined ? undefined : settings.read.topicPattern;

  return options.autoCreate ? { sources, pattern, delayMs: 0 } : undefined;
}

/** A retry or dead-letter topic of a listener with retry topics. */
interface ChainTopic {
  readonly name: string;
  /** Undefined if the listener does not create it in advance. */
  readonly topicSpec: TopicSpec | undefined;
  /** The longest time that records wait in it. */
  readonly delayMs: number;
  /** Whether one of the listener's tiers reads it. */
  readonly isRead: boolean;
}

/** Returns the retry and dead-letter topics that a listener with retry topics needs for these source topics. */
export function topicsOfChain(main: Tier, sources: readonly string[]): ChainTopic[] {
  const { chain, settings } = main;
  const { recover, retry, dltHandler } = settings;
  if (!chain) return [];

  const retryTopics = sources.flatMap((source) =>
    chain.suffixes.map((suffix) => ({
      name: source + suffix,
      topicSpec: retryTopicSpec(main, source, suffix),
      delayMs: chain.longestWaitIn(suffix),
      isRead: true,
    })),
  );

  if (!(recover instanceof DeadLetter) || typeof recover.topic === 'function') return retryTopics;

  const deadLetterTopic = (name: string, from: readonly string[]): ChainTopic => ({
    name,
    topicSpec: retry.topics?.autoCreate === false ? undefined : deadLetterTopicSpec(main, from, recover),
    delayMs: 0,
    isRead: dltHandler !== undefined,
  });

  return recover.topic === undefined
    ? [...retryTopics, ...sources.map((source) => deadLetterTopic(source + recover.suffix, [source]))]
    : [...retryTopics, deadLetterTopic(recover.topic, sources)];
}

/**
 * Derives the settings of a retry or dead-letter tier. The rebalance hooks are removed, because a seek that is meant
 * for the main topics would replay or skip retries.
 */
function settingsForSuffix(
  settings: ListenerSettings,
  suffix: string,
  isCreatedByListener: boolean,
  namedTopic?: string,
): ListenerSettings {
  const { groupId } = settings.read;
  const topics = namedTopic === undefined ? settings.topics.map((topic) => topic + suffix) : [namedTopic];
  for (const topic of topics) checkTopicName(topic);

  const sourceSuffix = namedTopic === undefined ? suffix : undefined;
  const key = withSourceTopic(settings.key, sourceSuffix);
  const value = withSourceTopic(settings.value, sourceSuffix);
  const responder = settings.responder?.forRetries(suffix, { key, value, batch: settings.batch });

  return {
    ...settings,
    topics,
    key,
    value,
    responder,
    outputSource: responder ?? settings.outputSource,
    read: {
      ...settings.read,
      ...(topics.length > 0 && { topics, topicPattern: undefined }),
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
 * topic, and the bytes were written for the source topic. Without a `suffix` to remove, the headers name the source.
 */
function withSourceTopic(serde: Deserializer<unknown>, suffix: string | undefined): Deserializer<unknown> {
  return {
    deserialize: (bytes, context) => {
      const topic = suffix
        ? context.topic.slice(0, -suffix.length)
        : (sourceOf(context.headers)?.topic ?? context.topic);
      return serde.deserialize(bytes, { ...context, topic });
    },
  };
}

/**
 * If the dead-letter handler fails, the record is retried in place. It is never forwarded, so the dead-letter topic
 * cannot loop back into itself.
 */
function deadLetterTier(
  settings: ListenerSettings,
  { suffix, topic, autoCreate }: DeadLetter,
  pattern: SourcePattern | undefined,
): Tier {
  if (typeof topic === 'function') {
    throw new ConfigError(
      `The dead-letter handler of listener "${settings.id}" cannot follow a computed topic.`,
    );
  }

  const isCreatedByListener = autoCreate && settings.retry.topics?.autoCreate !== false;
  const own = settingsForSuffix(settings, suffix, isCreatedByListener, topic);

  return {
    role: 'dlt',
    suffix,
    chain: undefined,
    topicMatcher: topic === undefined ? pattern?.withSuffix(suffix) : undefined,
    settings: {
      ...own,
      handler: settings.dltHandler!,
      batch: undefined,
      key: nullOnFailure(own.key),
      value: nullOnFailure(own.value),
      responder: undefined,
      outputSource: undefined,
      filter: undefined,
      errorHandler: undefined,
      circuitBreaker: undefined,
      rateLimit: undefined,
      recover: undefined,
      maxCrashes: undefined,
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

import { ConfigError, messageOf } from '../../support/errors.js';
import { ErrorCode } from '../../protocol/error-codes.js';
import type { Topology } from '../cluster/topology.js';
import { checkTopicName } from '../common/topic-partition.js';
import type { ReadSettings } from './options.js';
import { PartitionSelections } from './partition-selection.js';

/** Selects topics by name, as a RegExp does. */
export interface TopicMatcher {
  test(topic: string): boolean;
}

/** What a consumer was asked to read: named topics, the topics that match a pattern, or explicit partitions. */
export class Subscription {
  /** The topics that the user named. */
  readonly named: readonly string[] = [];
  readonly selections: PartitionSelections | undefined;
  /** A pattern that this client matches. */
  readonly localPattern: TopicMatcher | undefined;
  /** A pattern that the broker matches, in RE2's syntax. */
  readonly remotePattern: string | undefined;

  private readonly namedSet: ReadonlySet<string>;
  private matched: string[] = [];

  constructor({ topics, topicPattern, topicMatcher, topicPartitions, groupProtocol }: ReadSettings) {
    if (topicPartitions) {
      this.selections = new PartitionSelections(topicPartitions);
      this.named = [...this.selections.topics];
    } else if (topics !== undefined) {
      this.named = parseTopics(topics);
    } else if (topicMatcher) {
      this.localPattern = topicMatcher;
    } else if (typeof topicPattern === 'string' && groupProtocol === 'consumer') {
      this.remotePattern = topicPattern;
    } else {
      this.localPattern = toTopicPattern(topicPattern!);
    }

    this.namedSet = new Set(this.named);
  }

  get topics(): readonly string[] {
    return this.localPattern ? this.matched : this.named;
  }

  /** Whether the topic can be part of the subscription. For a pattern that the broker matches, any topic can. */
  mayCover(topic: string): boolean {
    return this.localPattern?.test(topic) ?? (this.remotePattern !== undefined || this.namedSet.has(topic));
  }

  /** Matches the local pattern against the cluster's topics. The metadata must list all of them. */
  match({ topics }: Topology): void {
    const { localPattern } = this;
    if (!localPattern) return;

    this.matched = [...topics.values()]
      .filter(({ name, isInternal }) => !isInternal && localPattern.test(name))
      .filter(({ errorCode }) => errorCode === ErrorCode.NONE || errorCode === ErrorCode.LEADER_NOT_AVAILABLE)
      .map(({ name }) => name)
      .sort();
  }
}

function parseTopics(topics: string | readonly string[]): string[] {
  const names = [topics]
    .flat()
    .flatMap((entry) => (typeof entry === 'string' ? entry.split(',').map((name) => name.trim()) : [entry]))
    .filter((name) => name !== '');

  if (names.length === 0) throw new ConfigError('topics is empty. Name at least one topic.');

  for (const name of names) {
    if ((name as unknown) instanceof RegExp)
      throw new ConfigError('topics takes names. Give a RegExp as topicPattern.');
    checkTopicName(name);
  }

  return [...new Set(names)].sort();
}

export function toTopicPattern(pattern: string | RegExp): RegExp {
  // The flags g and y make `test` continue where it last stopped.
  if (pattern instanceof RegExp) return new RegExp(pattern.source, pattern.flags.replace(/[gy]/g, ''));

  try {
    return new RegExp(`^(?:${new RegExp(pattern).source})$`);
  } catch (cause) {
    throw new ConfigError(`topicPattern is not a regular expression. ${messageOf(cause)}`, { cause });
  }
}

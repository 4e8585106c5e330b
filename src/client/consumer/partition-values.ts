import { ConfigError } from '../../support/errors.js';
import { describeValue, isObject } from '../../support/options.js';
import { checkTopicName, checkTopicPartition, type TopicPartition } from '../common/topic-partition.js';

/** Names one partition or, without `partition`, all partitions of a topic. */
export interface PartitionFilter {
  /** The topic's name. */
  readonly topic: string;
  /** Without it, every partition of the topic. */
  readonly partition?: number;
}

/** Validates a filter, and returns a copy of it. */
export function checkFilter(filter: PartitionFilter): PartitionFilter {
  if (!isObject(filter)) {
    throw new ConfigError(
      `Name partitions as { topic } or { topic, partition }, but got ${describeValue(filter)}.`,
    );
  }

  if (filter.partition === undefined) checkTopicName(filter.topic);
  else checkTopicPartition(filter as TopicPartition);

  return { topic: filter.topic, partition: filter.partition };
}

/**
 * Values that are set for one partition, one topic or all partitions. The latest value that covers a partition applies
 * to it.
 */
export class PartitionValues<Value> {
  /** The value that was last set for all partitions. */
  forAll: Value | undefined;
  /** By topic and partition. The key `undefined` is for the whole topic. */
  private readonly byTopic = new Map<string, Map<number | undefined, Value>>();

  get isEmpty(): boolean {
    return this.forAll === undefined && this.byTopic.size === 0;
  }

  get({ topic, partition }: TopicPartition): Value | undefined {
    const values = this.byTopic.get(topic);
    return values?.get(partition) ?? values?.get(undefined) ?? this.forAll;
  }

  set(filter: PartitionFilter | undefined, value: Value): void {
    if (!filter) {
      this.forAll = value;
      this.byTopic.clear();
      return;
    }

    const { topic, partition } = filter;
    const kept = partition === undefined ? undefined : this.byTopic.get(topic);
    this.byTopic.set(topic, (kept ?? new Map<number | undefined, Value>()).set(partition, value));
  }

  /** Yields the values for topics and partitions, in an order in which they can be set again with the same result. */
  *named(): Generator<[PartitionFilter, Value]> {
    for (const [topic, values] of this.byTopic)
      for (const [partition, value] of values) yield [{ topic, partition }, value];
  }
}

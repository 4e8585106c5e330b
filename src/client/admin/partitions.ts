/** Resolves the topics and partitions that a caller names to the cluster's partitions and their leaders. */
import { KafkaError } from '../../support/errors.js';
import { ErrorCode } from '../../protocol/error-codes.js';
import { anInteger, aString, required, type Rule } from '../../support/options.js';
import { checkTopicName, labelOf, type TopicPartition } from '../common/topic-partition.js';
import type { AdminCall } from './admin-call.js';
import { checkDistinct, checkItems } from './checks.js';
import { errorOf, sendByKey, metadataErrorOf, type ItemResult, type PendingResult } from './item-results.js';
import { lookUpTopics } from './topic-descriptions.js';

/** One partition, or every partition of the topic if `partition` is omitted. */
export interface PartitionTarget {
  /** The topic's name. */
  readonly topic: string;
  /** Omit it to select every partition of the topic. */
  readonly partition?: number;
}

/** Validates the targets. `rules` are for their properties other than `topic` and `partition`. */
export function checkTargets(
  owner: string,
  targets: readonly PartitionTarget[],
  rules: Record<string, Rule> = {},
): void {
  checkItems(owner, targets, { topic: required(aString), partition: anInteger(), ...rules });
  for (const { topic } of targets) checkTopicName(topic);
}

/** Like `checkTargets`, but also rejects duplicates, because a call can change a partition only once. */
export function checkDistinctTargets(
  owner: string,
  targets: readonly PartitionTarget[],
  rules?: Record<string, Rule>,
): void {
  checkTargets(owner, targets, rules);

  checkDistinct(
    owner,
    targets.map(({ topic, partition }) =>
      partition === undefined ? `the topic ${topic}` : `the partition ${labelOf({ topic, partition })}`,
    ),
  );
}

/**
 * Returns an item for each partition, and one error for a topic that cannot be found. A target for a whole topic skips
 * the partitions that are also named individually, unless `mayRepeat` is set.
 */
export async function expandToPartitions<Target extends PartitionTarget>(
  call: AdminCall,
  targets: readonly Target[],
  { mayRepeat = false } = {},
): Promise<ItemResult<Target & TopicPartition>[]> {
  const names = targets.map(({ topic }) => topic);
  const distinct = [...new Set(names)];
  const found = await call.settleEach(distinct, (pending) => lookUpTopics(call, pending));
  const topics = new Map(distinct.map((name, at) => [name, found[at]!]));

  const named = new Set(
    targets.flatMap(({ topic, partition }) => (partition === undefined ? [] : labelOf({ topic, partition }))),
  );

  return targets.flatMap((target): ItemResult<Target & TopicPartition>[] => {
    const { topic, partition } = target;
    const description = topics.get(topic)!;
    if (description instanceof KafkaError) return [description];

    const count = description.partitions.length;

    if (partition === undefined) {
      return Array.from({ length: count }, (_, index) => ({ ...target, partition: index })).filter(
        (item) => mayRepeat || !named.has(labelOf(item)),
      );
    }

    if (partition < count) return [{ ...target, partition }];

    const errorMessage = `the topic's partitions are 0 to ${count - 1}`;
    const fields = { errorCode: ErrorCode.UNKNOWN_TOPIC_OR_PARTITION, errorMessage };
    return [errorOf(fields, `find ${labelOf({ topic, partition })}`)!];
  });
}

/** Calls `send` once for each leader, with the items whose partitions it leads. */
export async function byLeader<Item extends TopicPartition, Result>(
  call: AdminCall,
  items: Item[],
  send: (items: Item[], nodeId: number) => Promise<ItemResult<Result>[]>,
): Promise<PendingResult<Result>[]> {
  const { topics } = await call.topology(items.map(({ topic }) => topic));

  const leaderOf = (item: Item): ItemResult<number> => {
    const action = `reach the leader of ${labelOf(item)}`;
    return metadataErrorOf(topics.get(item.topic), action) ?? call.cluster.leaderOf(item, action);
  };

  return sendByKey(items, leaderOf, send);
}

/** Flattens the topics and partitions of a response into a map, keyed by partition label. */
export function byLabel<PartitionResult extends { partitionIndex: number }>(
  topics: readonly { name: string; partitions: PartitionResult[] }[],
): Map<string, PartitionResult> {
  return new Map(
    topics.flatMap(({ name: topic, partitions }) =>
      partitions.map((result) => [labelOf({ topic, partition: result.partitionIndex }), result] as const),
    ),
  );
}

export function comparePartitions(a: TopicPartition, b: TopicPartition): number {
  if (a.topic === b.topic) return a.partition - b.partition;
  return a.topic < b.topic ? -1 : 1;
}

import { ConfigError } from '../../support/errors.js';
import { describeValue } from '../../support/options.js';

/** One partition of a topic. */
export interface TopicPartition {
  /** The topic's name. */
  readonly topic: string;
  /** The partition's number, from 0. */
  readonly partition: number;
}

/** An offset in a partition. */
export interface TopicPartitionOffset extends TopicPartition {
  /** A position in the partition. */
  readonly offset: bigint;
}

const MAX_OFFSET = 2n ** 63n - 1n;

/** Formats a partition as Kafka does, such as `orders-3`. The label is unique, so it also serves as a map key. */
export function labelOf({ topic, partition }: TopicPartition): string {
  return `${topic}-${partition}`;
}

export function toTopicPartition({ topic, partition }: TopicPartition): TopicPartition {
  return { topic, partition };
}

/** The members of `partitions` that are not among `others`. */
export function without<T extends TopicPartition>(
  partitions: readonly T[],
  others: readonly TopicPartition[],
): T[] {
  const excluded = new Set(others.map(labelOf));
  return partitions.filter((partition) => !excluded.has(labelOf(partition)));
}

export function groupBy<T, K>(items: Iterable<T>, keyOf: (item: T) => K): Map<K, T[]> {
  const groups = new Map<K, T[]>();

  for (const item of items) {
    const key = keyOf(item);
    const group = groups.get(key);

    if (group) group.push(item);
    else groups.set(key, [item]);
  }

  return groups;
}

/** Groups a flat list by topic, as Kafka's requests do, and maps each group with `toEntry`. */
export function byTopic<T extends { readonly topic: string }, Entry>(
  items: Iterable<T>,
  toEntry: (topic: string, items: T[]) => Entry,
): Entry[] {
  return Array.from(
    groupBy(items, (item) => item.topic),
    ([topic, group]) => toEntry(topic, group),
  );
}

export function checkTopicName(name: unknown): asserts name is string {
  if (typeof name === 'string' && /^(?!\.\.?$)[\w.-]{1,249}$/.test(name)) return;

  throw new ConfigError(
    `${describeValue(name)} is not a topic name. A name has 1 to 249 letters, digits, dots, underscores and hyphens.`,
  );
}

export function checkTopicPartition(target: TopicPartition): void {
  checkTopicName(target?.topic);

  if (!Number.isInteger(target.partition) || target.partition < 0) {
    throw new ConfigError(
      `A partition is a whole number from 0, but got ${describeValue(target.partition)}.`,
    );
  }
}

/** Validates an offset from the user. A number is accepted too if it is a safe integer, and so was not rounded. */
export function toOffset(offset: unknown): bigint {
  const exact = typeof offset === 'number' && Number.isSafeInteger(offset) ? BigInt(offset) : offset;
  if (typeof exact === 'bigint' && exact >= 0n && exact <= MAX_OFFSET) return exact;

  throw new ConfigError(
    `An offset is a bigint from 0n, such as 42n, but got ${describeValue(offset)}. ` +
      'Numbers are taken only while they are exact.',
  );
}

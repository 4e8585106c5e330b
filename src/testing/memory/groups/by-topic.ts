import type { Partition } from '../log/partition.js';

export interface TopicPartitions {
  topicId: string;
  topicName: string;
  partitions: number[];
}

/** Groups partitions by topic, as responses list them. */
export function byTopic(partitions: Iterable<Partition>): TopicPartitions[] {
  const topics = new Map<string, TopicPartitions>();

  for (const { topic, index } of [...partitions].sort((one, other) => one.index - other.index)) {
    const entry = topics.get(topic.id) ?? { topicId: topic.id, topicName: topic.name, partitions: [] };

    entry.partitions.push(index);
    topics.set(topic.id, entry);
  }

  return [...topics.values()];
}

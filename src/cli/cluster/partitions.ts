import type { Admin } from '../../client/admin/admin.js';
import { PartitionSelections, type PartitionSelection } from '../../client/consumer/partition-selection.js';
import { toTopicPartition, type TopicPartition } from '../../client/common/topic-partition.js';
import { CommandError, ExitCode } from '../io/exit.js';
import { formatCount } from '../io/format.js';

/**
 * Resolves the user's selections to partitions. Throws at once if a topic or partition does not exist, whereas a
 * consumer would wait for it to be created.
 */
export async function findPartitions(
  admin: Admin,
  selections: readonly PartitionSelection[],
  signal: AbortSignal,
): Promise<TopicPartition[]> {
  const selected = new PartitionSelections(selections);
  const topics = await admin.describeTopics([...selected.topics], { signal });
  const counts = new Map(topics.map(({ name, partitions }) => [name, partitions.length]));

  const partitions = selected.resolve((topic) => counts.get(topic)!).map(toTopicPartition);
  const missing = partitions.find(({ topic, partition }) => partition >= counts.get(topic)!);
  if (!missing) return partitions;

  const { topic, partition } = missing;
  const has = `it has ${formatCount(counts.get(topic)!, 'partition')}, numbered from 0`;
  throw new CommandError(`Topic ${topic} has no partition ${partition}: ${has}.`, ExitCode.notFound);
}

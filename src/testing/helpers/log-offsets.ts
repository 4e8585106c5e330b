import type { FoundOffset } from '../../client/admin/offsets.js';
import type { IsolationLevel } from '../../client/cluster/list-offsets.js';
import type { Kafka } from '../../client/kafka.js';
import type { TopicPartition } from '../../client/common/topic-partition.js';
import { hasCode, messageOf } from '../../support/errors.js';
import { unknownName } from '../../support/options.js';
import type { TimeLeft } from './polling.js';

/** The range of offsets in a partition's log. */
export interface LogOffsets extends TopicPartition {
  readonly logStartOffset: bigint;
  /** The first offset of the oldest open transaction, or `endOffset` if there is none. */
  readonly lastStableOffset: bigint;
  readonly endOffset: bigint;
}

/**
 * Looks up the offsets of every partition of the topics. If a topic does not exist, returns a message instead, which
 * suggests the most similar topic name.
 */
export async function findLogOffsets(
  kafka: Kafka,
  topics: readonly string[],
  timeLeft: TimeLeft,
): Promise<LogOffsets[] | string> {
  try {
    return await listLogOffsets(kafka, topics, timeLeft);
  } catch (error) {
    if (!hasCode(error, 'UNKNOWN_TOPIC_OR_PARTITION')) throw error;

    const known = await kafka.admin.listTopics(timeLeft());
    const missing = topics.find((topic) => !known.includes(topic));
    return missing ? unknownName('There is no topic', missing, known).message : messageOf(error);
  }
}

async function listLogOffsets(
  { admin }: Kafka,
  topics: readonly string[],
  timeLeft: TimeLeft,
): Promise<LogOffsets[]> {
  const lookUp = (at: 'beginning' | 'end', isolationLevel: IsolationLevel): Promise<FoundOffset[]> =>
    admin.listOffsets(
      topics.map((topic) => ({ topic, at })),
      { ...timeLeft(), isolationLevel },
    );

  // Concurrent lookups share one metadata refresh. That matters because the client makes only a few refreshes a second.
  const [starts, lastStableOffsets, ends] = await Promise.all([
    lookUp('beginning', 'read_uncommitted'),
    lookUp('end', 'read_committed'),
    lookUp('end', 'read_uncommitted'),
  ]);

  return ends.map(({ topic, partition, offset }, index) => ({
    topic,
    partition,
    logStartOffset: starts[index]!.offset,
    lastStableOffset: lastStableOffsets[index]!.offset,
    endOffset: offset,
  }));
}

export function describeOpenTransaction({ lastStableOffset, endOffset }: LogOffsets): string {
  return lastStableOffset < endOffset ? `, with a transaction open from offset ${lastStableOffset}` : '';
}

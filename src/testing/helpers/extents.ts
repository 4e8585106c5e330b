import type { FoundOffset } from '../../client/admin/offsets.js';
import type { IsolationLevel } from '../../client/cluster/list-offsets.js';
import type { Kafka } from '../../client/kafka.js';
import type { TopicPartition } from '../../client/common/topic-partition.js';
import { hasCode, messageOf } from '../../support/errors.js';
import { unknownName } from '../../support/options.js';
import type { TimeLeft } from './waiting.js';

/** The offsets that a partition holds. */
export interface Extent extends TopicPartition {
  readonly start: bigint;
  /** Where the oldest open transaction begins, or else `end`. */
  readonly stableEnd: bigint;
  readonly end: bigint;
}

/** Gives a complaint instead if a topic is missing, with the name of the nearest that exists. */
export async function extentsOf(
  kafka: Kafka,
  topics: readonly string[],
  timeLeft: TimeLeft,
): Promise<Extent[] | string> {
  try {
    return await lookUpExtents(kafka, topics, timeLeft);
  } catch (error) {
    if (!hasCode(error, 'UNKNOWN_TOPIC_OR_PARTITION')) throw error;

    const known = await kafka.admin.listTopics(timeLeft());
    const missing = topics.find((topic) => !known.includes(topic));
    return missing ? unknownName('There is no topic', missing, known).message : messageOf(error);
  }
}

async function lookUpExtents(
  { admin }: Kafka,
  topics: readonly string[],
  timeLeft: TimeLeft,
): Promise<Extent[]> {
  const lookUp = (at: 'beginning' | 'end', isolationLevel: IsolationLevel): Promise<FoundOffset[]> =>
    admin.listOffsets(
      topics.map((topic) => ({ topic, at })),
      { ...timeLeft(), isolationLevel },
    );

  // Together they share one refresh of the metadata, of which the client makes only a few a second.
  const [starts, stableEnds, ends] = await Promise.all([
    lookUp('beginning', 'read_uncommitted'),
    lookUp('end', 'read_committed'),
    lookUp('end', 'read_uncommitted'),
  ]);

  return ends.map(({ topic, partition, offset: end }, index) => ({
    topic,
    partition,
    start: starts[index]!.offset,
    stableEnd: stableEnds[index]!.offset,
    end,
  }));
}

export function describeOpenTransaction({ stableEnd, end }: Extent): string {
  return stableEnd < end ? `, with a transaction open from offset ${stableEnd}` : '';
}

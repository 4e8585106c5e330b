import type { Admin } from '../../client/admin/admin.js';
import type { TopicDescription } from '../../client/admin/topic-descriptions.js';
import { labelOf } from '../../client/common/topic-partition.js';
import { successesOf } from './partial-results.js';

export interface TopicDetails extends TopicDescription {
  /** The configs that are set on the topic itself. Null if they could not be read, for example without permission. */
  readonly configs: Record<string, string | null> | null;
  readonly partitions: (TopicDescription['partitions'][number] & Record<'start' | 'end', bigint | null>)[];
}

/** Adds each topic's configs, and each partition's start and end offsets. Whatever cannot be read is null. */
export async function withDetails(
  admin: Admin,
  topics: TopicDescription[],
  signal: AbortSignal,
): Promise<TopicDetails[]> {
  // Partitions without a leader are left out of the lookup. They have no offsets to list, and must not fail or delay
  // the command, which the user may be running to find them.
  const online = topics.flatMap(({ name: topic, partitions }) =>
    partitions.filter(({ leader }) => leader !== null).map(({ partition }) => ({ topic, partition })),
  );

  const offsetsAt = async (at: 'beginning' | 'end'): Promise<Map<string, bigint>> => {
    const lookups = online.map((partition) => ({ ...partition, at }));
    const found = await successesOf(
      admin.listOffsets(lookups, { isolationLevel: 'read_uncommitted', signal }),
    );
    return new Map(found.map((entry) => [labelOf(entry), entry.offset]));
  };

  const [starts, ends, described] = await Promise.all([
    offsetsAt('beginning'),
    offsetsAt('end'),
    successesOf(
      admin.describeConfigs(
        topics.map(({ name }) => ({ type: 'topic', name })),
        { signal },
      ),
    ),
  ]);
  const configsOf = new Map(described.map(({ name, configs }) => [name, Object.entries(configs)]));

  return topics.map((topic) => {
    const own = configsOf.get(topic.name)?.filter(([, { source }]) => source === 'topic');

    return {
      ...topic,
      configs: own ? Object.fromEntries(own.map(([key, { value }]) => [key, value])) : null,
      partitions: topic.partitions.map((partition) => {
        const label = labelOf({ topic: topic.name, ...partition });
        return { ...partition, start: starts.get(label) ?? null, end: ends.get(label) ?? null };
      }),
    };
  });
}

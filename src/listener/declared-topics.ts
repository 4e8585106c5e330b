import type { Admin } from '../client/admin/admin.js';
import { AdminError } from '../client/admin/errors.js';
import type { NewTopic, TopicDescription } from '../client/admin/topics.js';
import { hasCode, KafkaError } from '../support/errors.js';

/**
 * Applies the application's `topics` option: creates missing topics, and adds partitions to those with too few. It
 * changes nothing else.
 */
export async function declareTopics(
  admin: Admin,
  topics: readonly NewTopic[],
  signal: AbortSignal,
): Promise<void> {
  if (topics.length === 0) return;

  // Describe first, so that an application without permission to create topics can start if they all exist.
  const names = topics.map(({ name }) => name);
  const found = await allowingErrorCode<TopicDescription>(
    'UNKNOWN_TOPIC_OR_PARTITION',
    admin.describeTopics(names, { signal }),
  );

  const missing = topics.filter((_topic, index) => found[index] instanceof KafkaError);
  const created = missing.length > 0 ? await admin.createTopics(missing, { ifNotExists: true, signal }) : [];

  const tooSmall = [...found, ...created].flatMap((topic) => {
    if (topic instanceof KafkaError || topic.partitions.length === 0) return [];

    const { name, partitions = 1 } = topics[names.indexOf(topic.name)]!;
    return topic.partitions.length < partitions ? [{ name, partitions }] : [];
  });

  // Another instance that starts at the same time may have added the partitions first.
  if (tooSmall.length > 0)
    await allowingErrorCode('INVALID_PARTITIONS', admin.createPartitions(tooSmall, { signal }));
}

/** Returns the per-topic results of an admin call, including errors with this code. Throws any other error. */
async function allowingErrorCode<Result>(
  code: string,
  call: Promise<Result[]>,
): Promise<readonly (Result | KafkaError)[]> {
  try {
    return await call;
  } catch (error) {
    if (!(error instanceof AdminError)) throw error;

    const results = error.results as readonly (Result | KafkaError)[];
    const other = results.find((result) => result instanceof KafkaError && !hasCode(result, code));
    if (other) throw other;
    return results;
  }
}

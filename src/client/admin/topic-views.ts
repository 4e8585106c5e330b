/**
 * Reads one broker's own metadata for topics, to check whether a change has reached it. A broker learns of a change
 * shortly after the controller has made it.
 */
import { Metadata } from '../../protocol/apis/index.js';
import { ErrorCode } from '../../protocol/error-codes.js';
import type { ResponseOf } from '../../protocol/schema/index.js';
import type { Connection } from '../network/connection.js';
import type { TopicPartition } from '../common/topic-partition.js';
import { indexBy } from './item-results.js';

type TopicView = ResponseOf<typeof Metadata>['topics'][number];
type PartitionView = TopicView['partitions'][number];

export async function fetchTopicViews(
  connection: Connection,
  names: string[],
): Promise<Map<string | null, TopicView>> {
  if (names.length === 0) return new Map();

  const request = { topics: [...new Set(names)].map((name) => ({ name })), allowAutoTopicCreation: false };
  const { topics } = await connection.send(Metadata, request, { minVersion: 4 });

  return indexBy(topics, ({ name }) => name);
}

/** Whether every change passes `test`. A change to a topic that this user may not describe counts as passed. */
export async function everyTopic<Change>(
  connection: Connection,
  changes: readonly Change[],
  topicOf: (change: Change) => string,
  test: (view: TopicView, change: Change) => boolean,
): Promise<boolean> {
  const views = await fetchTopicViews(connection, changes.map(topicOf));

  return changes.every((change) => {
    const view = views.get(topicOf(change));
    return !view || view.errorCode === ErrorCode.TOPIC_AUTHORIZATION_FAILED || test(view, change);
  });
}

export function everyPartition<Change extends TopicPartition>(
  connection: Connection,
  changes: readonly Change[],
  test: (view: PartitionView, change: Change) => boolean,
): Promise<boolean> {
  // Brokers need not list partitions in order.
  const indexes = new Map<TopicView, Map<number, PartitionView>>();

  const partitionOf = (view: TopicView, partition: number): PartitionView | undefined => {
    if (!indexes.has(view)) indexes.set(view, new Map(view.partitions.map((p) => [p.partitionIndex, p])));
    return indexes.get(view)!.get(partition);
  };

  return everyTopic(
    connection,
    changes,
    ({ topic }) => topic,
    (view, change) => {
      const partition = partitionOf(view, change.partition);
      return !!partition && test(partition, change);
    },
  );
}

import {
  AlterShareGroupOffsets,
  DeleteShareGroupOffsets,
  DescribeShareGroupOffsets,
} from '../../protocol/apis/index.js';
import { required } from '../../support/options.js';
import {
  byTopic,
  labelOf,
  type TopicPartition,
  type TopicPartitionOffset,
} from '../common/topic-partition.js';
import type { AdminCall } from './admin-call.js';
import { checkNames, checkTopicNames } from './checks.js';
import type { AdminContext, AdminOptions } from './context.js';
import {
  anOffsetOrPosition,
  resolveOffsets,
  OFFSET_RULES,
  toExact,
  type LogPosition,
  type OffsetOptions,
} from './offsets.js';
import {
  onlyGroupResult,
  andThen,
  errorOf,
  indexBy,
  throwIfFailed,
  type ItemResult,
} from './item-results.js';
import {
  byLabel,
  byLeader,
  checkDistinctTargets,
  comparePartitions,
  expandToPartitions,
  type PartitionTarget,
} from './partitions.js';

/** A share group's progress in one partition. */
export interface ShareGroupOffset extends TopicPartition {
  /**
   * The share-partition start offset. Every record below it is finished. It can lag behind the latest acknowledgements,
   * and is null before the first fetch.
   */
  readonly startOffset: bigint | null;
  /** How many records are not finished yet. Null if the broker does not know. */
  readonly lag: bigint | null;
}

/** A new start offset for a share group. */
export interface ShareGroupOffsetChange extends PartitionTarget {
  /** The offset or position from which the group will start. */
  readonly offset: bigint | LogPosition;
}

const NEEDS = { needs: ['A share group', '4.2'] } as const;

export async function listShareGroupOffsets(
  context: AdminContext,
  groupId: string,
  options: AdminOptions,
): Promise<ShareGroupOffset[]> {
  checkNames('listShareGroupOffsets()', 'group id', [groupId]);
  const action = `read the offsets of share group "${groupId}"`;
  const call = context.begin('listShareGroupOffsets()', action, options);

  return call.retry(async () => {
    const coordinator = await call.coordinator(groupId);
    const { groups } = await coordinator.send(
      DescribeShareGroupOffsets,
      { groups: [{ groupId, topics: null }] },
      NEEDS,
    );
    const { topics } = onlyGroupResult(coordinator, groups, action);

    const offsets = topics.flatMap(({ topicName: topic, partitions }) =>
      partitions.map(({ partitionIndex: partition, startOffset, lag, ...fields }) => {
        throwIfFailed(fields, `${action} on ${labelOf({ topic, partition })}`);
        return {
          topic,
          partition,
          startOffset: startOffset < 0n ? null : startOffset,
          lag: lag < 0n ? null : lag,
        };
      }),
    );

    return offsets.sort(comparePartitions);
  });
}

export async function setShareGroupOffsets(
  context: AdminContext,
  groupId: string,
  changes: readonly ShareGroupOffsetChange[],
  options: OffsetOptions,
): Promise<TopicPartitionOffset[]> {
  checkNames('setShareGroupOffsets()', 'group id', [groupId]);
  checkDistinctTargets('setShareGroupOffsets()', changes, { offset: required(anOffsetOrPosition) });
  const exact = changes.map(({ offset, ...target }) => ({ ...target, at: toExact(offset) }));
  const action = `set the offsets of share group "${groupId}"`;
  const call = context.begin('setShareGroupOffsets()', action, options, OFFSET_RULES);

  // Each request bumps the group epoch, so all partitions go in one request.
  return call.forEach(await expandToPartitions(call, exact), async (pending) => {
    const lookups = await byLeader(call, pending, (ofLeader, nodeId) =>
      resolveOffsets(call, nodeId, ofLeader, options.isolationLevel),
    );
    const located = await Promise.all(lookups.map((lookup) => Promise.resolve(lookup)));

    return andThen(located, (offsets) => alter(call, groupId, action, offsets));
  });
}

export async function deleteShareGroupOffsets(
  context: AdminContext,
  groupId: string,
  topics: readonly string[],
  options: AdminOptions,
): Promise<string[]> {
  checkNames('deleteShareGroupOffsets()', 'group id', [groupId]);
  checkTopicNames('deleteShareGroupOffsets()', topics);
  const action = `delete the offsets of share group "${groupId}"`;
  const call = context.begin('deleteShareGroupOffsets()', action, options);

  return call.forEach(topics, async (pending) => {
    const coordinator = await call.coordinator(groupId);
    const request = { groupId, topics: pending.map((topicName) => ({ topicName })) };
    const { errorCode, errorMessage, responses } = await coordinator.send(
      DeleteShareGroupOffsets,
      request,
      NEEDS,
    );
    coordinator.check(errorCode, action, errorMessage);

    const results = indexBy(responses, ({ topicName }) => topicName);
    return pending.map((topic) => errorOf(results.get(topic), `${action} on ${topic}`) ?? topic);
  });
}

async function alter(
  call: AdminCall,
  groupId: string,
  action: string,
  offsets: TopicPartitionOffset[],
): Promise<ItemResult<TopicPartitionOffset>[]> {
  const topics = byTopic(offsets, (topicName, entries) => ({
    topicName,
    partitions: entries.map(({ partition, offset }) => ({ partitionIndex: partition, startOffset: offset })),
  }));

  const coordinator = await call.coordinator(groupId);
  const { errorCode, errorMessage, responses } = await coordinator.send(
    AlterShareGroupOffsets,
    { groupId, topics },
    NEEDS,
  );
  coordinator.check(errorCode, action, errorMessage);

  const results = byLabel(responses.map(({ topicName: name, partitions }) => ({ name, partitions })));

  return offsets.map(({ topic, partition, offset }) => {
    const label = labelOf({ topic, partition });
    return errorOf(results.get(label), `${action} on ${label}`) ?? { topic, partition, offset };
  });
}

import { KafkaError } from '../../support/errors.js';
import { OffsetDelete, OffsetFetch } from '../../protocol/apis/index.js';
import { BrokerError } from '../../protocol/broker-error.js';
import { ErrorCode, hasTrait } from '../../protocol/error-codes.js';
import { aBoolean, anArray, anInteger, required, rule } from '../../support/options.js';
import { commitOffsets, fetchOffsets } from '../group/offsets.js';
import { nonMember, type CommittedOffset, type OffsetToCommit } from '../group/types.js';
import { byTopic, labelOf, toTopicPartition } from '../common/topic-partition.js';
import type { TopicPartition, TopicPartitionOffset } from '../common/topic-partition.js';
import type { AdminCall } from './admin-call.js';
import { checkNames, checkTopicNames } from './checks.js';
import type { AdminContext, AdminOptions } from './context.js';
import { anOffsetOrPosition, resolveOffsets, OFFSET_RULES, toExact } from './offsets.js';
import type { LogPosition, OffsetOptions } from './offsets.js';
import { andThen, errorOf, sendByKey, type ItemResult } from './item-results.js';
import {
  byLabel,
  byLeader,
  checkDistinctTargets,
  comparePartitions,
  expandToPartitions,
} from './partitions.js';
import type { PartitionTarget } from './partitions.js';

/** The options of `listGroupOffsets`. */
export interface ListGroupOffsetsOptions extends AdminOptions {
  /** Waits for open transactions that have pending offset commits for the group. Needs Kafka 2.5. */
  requireStable?: boolean;
}

/**
 * A new committed offset for a group. The results of `listGroupOffsets` have this shape, so offsets can be saved and
 * restored.
 */
export interface GroupOffsetChange extends PartitionTarget {
  /** The offset or position from which the group will resume. */
  readonly offset: bigint | LogPosition;
  /** Any short text, stored beside the offset. */
  readonly metadata?: string;
  /** The leader epoch to store with the offset. It lets a consumer detect log truncation. */
  readonly leaderEpoch?: number;
}

/** The options of `listGroupLag`. */
export interface ListGroupLagOptions extends OffsetOptions {
  /** The topics to report. The default is every topic for which the group has a committed offset. */
  topics?: readonly string[];
}

/** How far a group is behind on one partition. */
export interface PartitionLag extends TopicPartition {
  /** The committed offset. Null if the group has none for this partition. */
  readonly committed: bigint | null;
  /** The partition's end offset. */
  readonly end: bigint;
  /** `end` minus `committed`, but never less than 0n. Null if the group has no committed offset. */
  readonly lag: bigint | null;
}

const CHANGE_RULES = {
  offset: required(anOffsetOrPosition),
  metadata: rule('a string', (value) => typeof value === 'string'),
  leaderEpoch: anInteger(-1),
};

export async function listGroupOffsets(
  context: AdminContext,
  groupId: string,
  options: ListGroupOffsetsOptions,
): Promise<CommittedOffset[]> {
  checkNames('listGroupOffsets()', 'group id', [groupId]);
  const action = `read the offsets of group "${groupId}"`;
  const call = context.begin('listGroupOffsets()', action, options, { requireStable: aBoolean });

  return readOffsets(call, groupId, options.requireStable ?? false);
}

export async function setGroupOffsets(
  context: AdminContext,
  groupId: string,
  changes: readonly GroupOffsetChange[],
  options: OffsetOptions,
): Promise<TopicPartitionOffset[]> {
  checkNames('setGroupOffsets()', 'group id', [groupId]);
  checkDistinctTargets('setGroupOffsets()', changes, CHANGE_RULES);
  const exact = changes.map(({ offset, ...change }) => ({ ...change, at: toExact(offset) }));
  const call = context.begin(
    'setGroupOffsets()',
    `set the offsets of group "${groupId}"`,
    options,
    OFFSET_RULES,
  );

  // A plain offset needs no leader, so it can be set while its partition is offline.
  return call.forEach(await expandToPartitions(call, exact), (pending) =>
    sendByKey(
      pending,
      ({ at }) => typeof at === 'bigint',
      async (items, areOffsets) => {
        if (areOffsets) {
          const offsets = items.map((item) => ({ ...item, offset: item.at as bigint }));
          return commit(call, groupId, offsets);
        }

        return byLeader(call, items, async (ofLeader, nodeId) => {
          const found = await resolveOffsets(call, nodeId, ofLeader, options.isolationLevel);
          const offsets = found.map((it, at) => (it instanceof KafkaError ? it : { ...ofLeader[at], ...it }));

          return andThen(offsets, (located) => commit(call, groupId, located));
        });
      },
    ),
  );
}

export async function deleteGroupOffsets(
  context: AdminContext,
  groupId: string,
  targets: readonly PartitionTarget[],
  options: AdminOptions,
): Promise<TopicPartition[]> {
  checkNames('deleteGroupOffsets()', 'group id', [groupId]);
  checkDistinctTargets('deleteGroupOffsets()', targets);
  const action = `delete the offsets of group "${groupId}"`;
  const call = context.begin('deleteGroupOffsets()', action, options);

  return call.forEach(await expandToPartitions(call, targets), async (pending) => {
    const topics = byTopic(pending, (name, entries) => ({
      name,
      partitions: entries.map(({ partition }) => ({ partitionIndex: partition })),
    }));

    const coordinator = await call.coordinator(groupId);
    const needs = ['deleteGroupOffsets()', '2.4'] as const;
    const response = await coordinator.send(OffsetDelete, { groupId, topics }, { needs });
    coordinator.check(response.errorCode, action);

    const results = byLabel(response.topics);

    return pending.map(
      (item) =>
        errorOf(results.get(labelOf(item)), `${action} on ${labelOf(item)}`) ?? toTopicPartition(item),
    );
  });
}

export async function listGroupLag(
  context: AdminContext,
  groupId: string,
  options: ListGroupLagOptions,
): Promise<PartitionLag[]> {
  checkNames('listGroupLag()', 'group id', [groupId]);
  const action = `measure the lag of group "${groupId}"`;
  const call = context.begin('listGroupLag()', action, options, { ...OFFSET_RULES, topics: anArray });
  if (options.topics) checkTopicNames('listGroupLag()', options.topics);

  // Read the committed offsets before the end offsets, so that a busy group does not appear to be past the end.
  const offsets = await readOffsets(call, groupId, false);
  const committedByLabel = new Map(offsets.map((entry) => [labelOf(entry), entry.offset]));
  const topics = options.topics ?? [...new Set(offsets.map(({ topic }) => topic))];
  const lookups = topics.map((topic) => ({ topic, at: 'end' as const }));

  const toLag = ({ topic, partition, offset: end }: TopicPartitionOffset): PartitionLag => {
    const committed = committedByLabel.get(labelOf({ topic, partition })) ?? null;
    if (committed === null) return { topic, partition, committed, end, lag: null };

    return { topic, partition, committed, end, lag: end > committed ? end - committed : 0n };
  };

  return call.forEach(await expandToPartitions(call, lookups), (pending) =>
    byLeader(call, pending, async (ofLeader, nodeId) => {
      const ends = await resolveOffsets(call, nodeId, ofLeader, options.isolationLevel);
      return ends.map((end) => (end instanceof KafkaError ? end : toLag(end)));
    }),
  );
}

function readOffsets(call: AdminCall, groupId: string, requireStable: boolean): Promise<CommittedOffset[]> {
  return call.retry(async () => {
    const coordinator = await call.coordinator(groupId);
    const { versions } = await coordinator.connection();
    if (requireStable) versions.choose(OffsetFetch, { minVersion: 7, needs: ['requireStable', '2.5'] });

    const { offsets, errors } = await fetchOffsets(coordinator, groupId, 'all', { requireStable });
    const [error] = errors.values();
    if (error) throw error;

    return [...offsets.values()].sort(comparePartitions);
  });
}

async function commit(
  call: AdminCall,
  groupId: string,
  offsets: OffsetToCommit[],
): Promise<ItemResult<TopicPartitionOffset>[]> {
  const errors = await commitOffsets(await call.coordinator(groupId), nonMember(groupId), offsets);

  return offsets.map(({ topic, partition, offset }) => {
    const label = labelOf({ topic, partition });
    const error = errors.get(label);
    if (!hasTrait(error, 'staleGeneration')) return error ?? { topic, partition, offset };

    // A group that has members rejects a non-member's commit with a `staleGeneration` code, which hides the real cause.
    return new BrokerError(ErrorCode.NON_EMPTY_GROUP, `set the offset of group "${groupId}" on ${label}`);
  });
}

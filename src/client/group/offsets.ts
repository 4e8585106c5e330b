/** Reads and writes a group's committed offsets. Each function makes one attempt. */
import { ProtocolError, type KafkaError } from '../../support/errors.js';
import { OffsetCommit, OffsetFetch } from '../../protocol/apis/index.js';
import { ErrorCode } from '../../protocol/error-codes.js';
import { ZERO_UUID } from '../../protocol/schema/index.js';
import type { Coordinator } from '../cluster/coordinator.js';
import { missingFromResponse } from '../cluster/list-offsets.js';
import { byTopic, labelOf, type TopicPartition } from '../common/topic-partition.js';
import type { CommittedOffset, GroupMetadata, OffsetToCommit } from './types.js';

const LAST_VERSION_WITH_NAMES = 9;
const FIRST_FETCH_VERSION_WITH_GROUPS = 8;

/** With a topic id, the broker rejects the offset if the topic has been deleted and recreated. */
export type IdentifiedOffset = OffsetToCommit & { readonly topicId?: string };

/** Sends OffsetCommit. Returns the errors, by partition label. */
export async function commitOffsets(
  coordinator: Coordinator,
  { groupId, memberId, groupInstanceId, generation }: GroupMetadata,
  offsets: readonly IdentifiedOffset[],
): Promise<Map<string, KafkaError>> {
  const topics = byTopic(offsets, (name, entries) => ({
    name,
    topicId: entries[0]!.topicId ?? ZERO_UUID,
    partitions: entries.map(({ partition, offset, leaderEpoch = -1, metadata = '' }) => ({
      partitionIndex: partition,
      committedOffset: offset,
      committedLeaderEpoch: leaderEpoch,
      committedMetadata: metadata,
    })),
  }));

  const hasIds = topics.every(({ topicId }) => topicId !== ZERO_UUID);
  const request = { groupId, memberId, groupInstanceId, generationIdOrMemberEpoch: generation, topics };
  const response = await coordinator.send(
    OffsetCommit,
    request,
    hasIds ? {} : { maxVersion: LAST_VERSION_WITH_NAMES },
  );
  const names = new Map(topics.map(({ topicId, name }) => [topicId, name]));
  const errors = new Map<string, KafkaError>();
  const returned = new Set<string>();

  for (const { name, topicId, partitions } of response.topics) {
    const topic = name || (names.get(topicId) ?? topicId);

    for (const { partitionIndex: partition, errorCode } of partitions) {
      const label = labelOf({ topic, partition });
      returned.add(label);

      if (errorCode !== ErrorCode.NONE)
        errors.set(label, coordinator.errorFor(errorCode, `commit ${label} for group "${groupId}"`));
    }
  }

  for (const offset of offsets)
    if (!returned.has(labelOf(offset))) errors.set(labelOf(offset), missingFromResponse(offset));

  return errors;
}

export interface FetchedOffsets {
  /** By partition label. A partition that the group has no offset for is absent. */
  readonly offsets: Map<string, CommittedOffset>;
  readonly errors: Map<string, KafkaError>;
}

/**
 * Sends OffsetFetch. With `requireStable`, a partition whose offset an open transaction may change gets a retriable
 * error.
 */
export async function fetchOffsets(
  coordinator: Coordinator,
  groupId: string,
  partitions: readonly TopicPartition[] | 'all',
  { requireStable }: { requireStable: boolean },
): Promise<FetchedOffsets> {
  const topics =
    partitions === 'all'
      ? null
      : byTopic(partitions, (name, entries) => ({ name, partitionIndexes: entries.map((p) => p.partition) }));

  const request = { groupId, topics, groups: [{ groupId, topics }], requireStable };
  const bounds = { minVersion: 2, maxVersion: LAST_VERSION_WITH_NAMES };
  const version = (await coordinator.connection()).versions.choose(OffsetFetch, bounds);
  const response = await coordinator.send(OffsetFetch, request, { ...bounds, maxVersion: version });
  const group = version < FIRST_FETCH_VERSION_WITH_GROUPS ? response : response.groups[0];

  if (!group) throw incompleteResponse(groupId, 'the group');
  coordinator.check(group.errorCode, `read the offsets of group "${groupId}"`);

  const fetched: FetchedOffsets = { offsets: new Map(), errors: new Map() };
  const returned = new Set<string>();

  for (const { name: topic, partitions: entries } of group.topics) {
    for (const { partitionIndex: partition, errorCode, committedOffset: offset, ...entry } of entries) {
      const label = labelOf({ topic, partition });
      returned.add(label);

      if (errorCode !== ErrorCode.NONE) {
        fetched.errors.set(
          label,
          coordinator.errorFor(errorCode, `read the offset of group "${groupId}" on ${label}`),
        );
      } else if (offset >= 0n) {
        const { committedLeaderEpoch: leaderEpoch, metadata } = entry;
        fetched.offsets.set(label, { topic, partition, offset, leaderEpoch, metadata: metadata ?? '' });
      }
    }
  }

  // Treating a missing partition as "no committed offset" would reset it, and so skip or repeat its records.
  if (partitions !== 'all' && !partitions.every((partition) => returned.has(labelOf(partition)))) {
    throw incompleteResponse(groupId, 'partitions');
  }

  return fetched;
}

function incompleteResponse(groupId: string, what: string): ProtocolError {
  const message = `The coordinator of group "${groupId}" left ${what} out of its answer.`;
  return new ProtocolError('MALFORMED_MESSAGE', message, { retriable: true });
}

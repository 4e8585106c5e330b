import type { Admin } from '../../client/admin/admin.js';
import type { GroupDescription } from '../../client/admin/groups.js';
import { groupBy, labelOf, type TopicPartition } from '../../client/common/topic-partition.js';
import { successesOf } from '../cluster/partial-results.js';

/** The lag of a consumer group or share group on one partition. */
export interface LagRow extends TopicPartition {
  readonly groupId: string;
  /** The committed offset, or a share group's start offset. */
  readonly offset: bigint | null;
  readonly end: bigint | null;
  readonly lag: bigint | null;
  /** The client ids of the members that the partition is assigned to. */
  readonly clientIds: readonly string[];
}

type LagColumns = Omit<LagRow, 'groupId' | 'clientIds'>;

export async function lagOf(admin: Admin, group: GroupDescription, signal: AbortSignal): Promise<LagRow[]> {
  const { groupId, members } = group;
  const assignees = groupBy(
    members.flatMap(({ clientId, assignment }) =>
      assignment.map((partition) => ({ ...partition, clientId })),
    ),
    labelOf,
  );

  const partitionLags = await (group.type === 'share' ? shareGroupLag : consumerGroupLag)(
    admin,
    group,
    signal,
  );

  return partitionLags.map((partitionLag) => ({
    groupId,
    ...partitionLag,
    clientIds: assignees.get(labelOf(partitionLag))?.map(({ clientId }) => clientId) ?? [],
  }));
}

async function consumerGroupLag(
  admin: Admin,
  { groupId, members }: GroupDescription,
  signal: AbortSignal,
): Promise<LagColumns[]> {
  // Assigned topics are included, so that a topic has rows even before its first commit.
  const known = [
    ...(await admin.listGroupOffsets(groupId, { signal })),
    ...members.flatMap(({ assignment }) => assignment),
  ];
  const topics = [...new Set(known.map(({ topic }) => topic))].sort();
  const lags = await admin.listGroupLag(groupId, { topics, signal });

  return lags.map(({ topic, partition, committed, end, lag }) => ({
    topic,
    partition,
    offset: committed,
    end,
    lag,
  }));
}

async function shareGroupLag(
  admin: Admin,
  { groupId }: GroupDescription,
  signal: AbortSignal,
): Promise<LagColumns[]> {
  const offsets = await admin.listShareGroupOffsets(groupId, { signal });
  const lookups = offsets.map(({ topic, partition }) => ({ topic, partition, at: 'end' as const }));
  const ends = await successesOf(admin.listOffsets(lookups, { isolationLevel: 'read_uncommitted', signal }));
  const endOf = new Map(ends.map((end) => [labelOf(end), end.offset]));

  return offsets.map(({ startOffset, lag, ...partition }) => ({
    ...partition,
    offset: startOffset,
    end: endOf.get(labelOf(partition)) ?? null,
    lag,
  }));
}

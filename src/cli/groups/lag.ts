import type { Admin } from '../../client/admin/admin.js';
import type { GroupDescription } from '../../client/admin/groups.js';
import { groupBy, labelOf, type TopicPartition } from '../../client/common/topic-partition.js';
import { successesOf } from '../outcomes.js';

/** How far a group of any type is behind on one partition. */
export interface LagRow extends TopicPartition {
  readonly groupId: string;
  /** The committed offset, or a share group's start offset. */
  readonly offset: bigint | null;
  readonly end: bigint | null;
  readonly lag: bigint | null;
  /** The members that read the partition. */
  readonly clientIds: readonly string[];
}

type Standing = Omit<LagRow, 'groupId' | 'clientIds'>;

export async function lagOf(admin: Admin, group: GroupDescription, signal: AbortSignal): Promise<LagRow[]> {
  const { groupId, members } = group;
  const readers = groupBy(
    members.flatMap(({ clientId, assignment }) =>
      assignment.map((partition) => ({ ...partition, clientId })),
    ),
    labelOf,
  );

  const standings = await (group.type === 'share' ? shareStandings : consumerStandings)(admin, group, signal);

  return standings.map((standing) => ({
    groupId,
    ...standing,
    clientIds: readers.get(labelOf(standing))?.map(({ clientId }) => clientId) ?? [],
  }));
}

async function consumerStandings(
  admin: Admin,
  { groupId, members }: GroupDescription,
  signal: AbortSignal,
): Promise<Standing[]> {
  // A topic that is being read has a row even before the first commit.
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

async function shareStandings(
  admin: Admin,
  { groupId }: GroupDescription,
  signal: AbortSignal,
): Promise<Standing[]> {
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

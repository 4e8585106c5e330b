/** Moves a group's offsets, or shows where they would go. */
import type { Admin } from '../../client/admin/admin.js';
import type { LogPosition } from '../../client/admin/offsets.js';
import { comparePartitions } from '../../client/admin/partitions.js';
import type { PartitionSelection } from '../../client/consumer/partition-selection.js';
import {
  labelOf,
  type TopicPartition,
  type TopicPartitionOffset,
} from '../../client/common/topic-partition.js';
import { hasCode } from '../../support/errors.js';
import type { Context } from '../context.js';
import { CommandError, ExitCode } from '../exit.js';
import { showOutcomes } from '../outcomes.js';
import { findPartitions } from '../partitions.js';
import { counted } from '../wording.js';

export type Destination =
  { readonly position: LogPosition } | { readonly offset: bigint } | { readonly shift: bigint };

export interface Reset {
  readonly groupId: string;
  /** Undefined for every partition on which the group has an offset. */
  readonly selections: readonly PartitionSelection[] | undefined;
  readonly destination: Destination;
  /** For a group that does not exist yet. */
  readonly share?: boolean;
  readonly execute?: boolean;
  readonly json?: boolean;
}

type Offsets = Map<string, bigint | null>;

export async function resetOffsets(
  admin: Admin,
  reset: Reset,
  { out, notes, signal }: Context,
): Promise<void> {
  const { groupId, selections, execute = false } = reset;

  const [group] = await admin.describeGroups([groupId], { signal }).catch((error: unknown) => {
    if (selections && hasCode(error, 'GROUP_ID_NOT_FOUND')) return [];
    throw error;
  });

  if (!group) notes.say(`There is no group "${groupId}" yet. A reset creates it.`);

  if (group?.members.length) {
    const message = `Group "${groupId}" has ${counted(group.members.length, 'member')}. Stop every one before a reset.`;
    if (execute) throw new CommandError(message);
    notes.say(message);
  }

  const isShare = group ? group.type === 'share' : reset.share === true;
  const standing = group ? await offsetsOf(admin, groupId, isShare, signal) : [];
  const current: Offsets = new Map(standing.map((entry) => [labelOf(entry), entry.offset]));

  const partitions = selections ? await findPartitions(admin, selections, signal) : standing;
  if (partitions.length === 0)
    throw new CommandError(`Group "${groupId}" has no offsets. Name a --topic.`, ExitCode.notFound);

  const plan = await planOffsets(
    admin,
    partitions.toSorted(comparePartitions),
    current,
    reset.destination,
    signal,
  );

  const show = (offsets: TopicPartitionOffset[]): Promise<void> => {
    const rows = offsets.map(({ offset, ...it }) => ({
      ...it,
      from: current.get(labelOf(it)) ?? null,
      to: offset,
    }));

    return reset.json
      ? out.json({ groupId, executed: execute, offsets: rows })
      : out.table(
          ['TOPIC', 'PARTITION', 'FROM', 'TO'],
          rows.map(({ topic, partition, from, to }) => [topic, partition, from, to]),
        );
  };

  if (!execute) {
    await show(plan);
    return notes.say('This was a dry run, and nothing has changed. Add --execute to reset.');
  }

  await showOutcomes(
    admin[isShare ? 'setShareGroupOffsets' : 'setGroupOffsets'](groupId, plan, { signal }),
    show,
  );
}

async function offsetsOf(
  admin: Admin,
  groupId: string,
  isShare: boolean,
  signal: AbortSignal,
): Promise<(TopicPartition & { offset: bigint | null })[]> {
  if (!isShare) return admin.listGroupOffsets(groupId, { signal });

  const offsets = await admin.listShareGroupOffsets(groupId, { signal });
  return offsets.map((entry) => ({ ...entry, offset: entry.startOffset }));
}

/** An offset outside the log becomes its nearest end, as in Kafka's own tool. */
async function planOffsets(
  admin: Admin,
  partitions: readonly TopicPartition[],
  current: Offsets,
  destination: Destination,
  signal: AbortSignal,
): Promise<TopicPartitionOffset[]> {
  const lookUp = async (at: LogPosition): Promise<TopicPartitionOffset[]> => {
    const found = await admin.listOffsets(
      partitions.map(({ topic, partition }) => ({ topic, partition, at })),
      { signal },
    );
    return found.map(({ topic, partition, offset }) => ({ topic, partition, offset }));
  };

  if ('position' in destination) return lookUp(destination.position);

  const [starts, ends] = await Promise.all([lookUp('beginning'), lookUp('end')]);

  return starts.map((start, at) => {
    const end = ends[at]!;
    const offset =
      'offset' in destination ? destination.offset : shiftOrigin(start, current) + destination.shift;

    return offset < start.offset ? start : offset > end.offset ? end : { ...start, offset };
  });
}

function shiftOrigin(partition: TopicPartition, current: Offsets): bigint {
  const offset = current.get(labelOf(partition));
  if (typeof offset === 'bigint') return offset;

  throw new CommandError(
    `The group has no offset on ${labelOf(partition)} to shift from. Name only partitions that have one, as in --topic ${partition.topic}:0,1.`,
  );
}

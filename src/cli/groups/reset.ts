/** `klamm groups reset`: computes a group's new offsets, and either sets them or prints them as a dry run. */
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
import type { CommandContext } from '../io/context.js';
import { CommandError, ExitCode } from '../io/exit.js';
import { showPartialResults } from '../cluster/partial-results.js';
import { findPartitions } from '../cluster/partitions.js';
import { formatCount } from '../io/format.js';

/** Where to move the offsets: to a position in the log, to an offset, or by a number of records. */
export type ResetTarget =
  { readonly position: LogPosition } | { readonly offset: bigint } | { readonly shift: bigint };

export interface ResetRequest {
  readonly groupId: string;
  /** The partitions to reset. Undefined means every partition for which the group has an offset. */
  readonly selections: readonly PartitionSelection[] | undefined;
  readonly target: ResetTarget;
  /** Whether to create a share group. It matters only if the group does not exist yet. */
  readonly share?: boolean;
  readonly execute?: boolean;
  readonly json?: boolean;
}

type OffsetsByPartition = Map<string, bigint | null>;

export async function resetOffsets(
  admin: Admin,
  reset: ResetRequest,
  { stdout, stderr, signal }: CommandContext,
): Promise<void> {
  const { groupId, selections, execute = false } = reset;

  const [group] = await admin.describeGroups([groupId], { signal }).catch((error: unknown) => {
    if (selections && hasCode(error, 'GROUP_ID_NOT_FOUND')) return [];
    throw error;
  });

  if (!group) stderr.print(`There is no group "${groupId}" yet. A reset creates it.`);

  if (group?.members.length) {
    const message = `Group "${groupId}" has ${formatCount(group.members.length, 'member')}. Stop every one before a reset.`;
    if (execute) throw new CommandError(message);
    stderr.print(message);
  }

  const isShare = group ? group.type === 'share' : reset.share === true;
  const groupOffsets = group ? await offsetsOf(admin, groupId, isShare, signal) : [];
  const current: OffsetsByPartition = new Map(groupOffsets.map((entry) => [labelOf(entry), entry.offset]));

  const partitions = selections ? await findPartitions(admin, selections, signal) : groupOffsets;
  if (partitions.length === 0)
    throw new CommandError(`Group "${groupId}" has no offsets. Name a --topic.`, ExitCode.notFound);

  const plan = await planOffsets(
    admin,
    partitions.toSorted(comparePartitions),
    current,
    reset.target,
    signal,
  );

  const show = (offsets: TopicPartitionOffset[]): Promise<void> => {
    const rows = offsets.map(({ offset, ...it }) => ({
      ...it,
      from: current.get(labelOf(it)) ?? null,
      to: offset,
    }));

    return reset.json
      ? stdout.json({ groupId, executed: execute, offsets: rows })
      : stdout.table(
          ['TOPIC', 'PARTITION', 'FROM', 'TO'],
          rows.map(({ topic, partition, from, to }) => [topic, partition, from, to]),
        );
  };

  if (!execute) {
    await show(plan);
    return stderr.print('This was a dry run, and nothing has changed. Add --execute to reset.');
  }

  await showPartialResults(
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

/**
 * Computes the new offsets. One outside the log is clamped to the log's start or end, as kafka-consumer-groups.sh does.
 */
async function planOffsets(
  admin: Admin,
  partitions: readonly TopicPartition[],
  current: OffsetsByPartition,
  target: ResetTarget,
  signal: AbortSignal,
): Promise<TopicPartitionOffset[]> {
  const lookUp = async (at: LogPosition): Promise<TopicPartitionOffset[]> => {
    const found = await admin.listOffsets(
      partitions.map(({ topic, partition }) => ({ topic, partition, at })),
      { signal },
    );
    return found.map(({ topic, partition, offset }) => ({ topic, partition, offset }));
  };

  if ('position' in target) return lookUp(target.position);

  const [starts, ends] = await Promise.all([lookUp('beginning'), lookUp('end')]);

  return starts.map((start, at) => {
    const end = ends[at]!;
    const offset = 'offset' in target ? target.offset : shiftOrigin(start, current) + target.shift;

    return offset < start.offset ? start : offset > end.offset ? end : { ...start, offset };
  });
}

function shiftOrigin(partition: TopicPartition, current: OffsetsByPartition): bigint {
  const offset = current.get(labelOf(partition));
  if (typeof offset === 'bigint') return offset;

  throw new CommandError(
    `The group has no offset on ${labelOf(partition)} to shift from. Name only partitions that have one, as in --topic ${partition.topic}:0,1.`,
  );
}

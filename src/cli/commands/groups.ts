import { Option, type Command } from 'commander';
import type { Admin } from '../../client/admin/admin.js';
import type { GroupDescription } from '../../client/admin/groups.js';
import type { PartitionSelection } from '../../client/consumer/partition-selection.js';
import { timerDelay } from '../../support/async.js';
import { addConnectionFlags, withCluster, type ConnectionFlags } from '../cluster/connection.js';
import type { CommandContext } from '../io/context.js';
import { UsageError } from '../io/exit.js';
import { lagOf, type LagRow } from '../groups/lag.js';
import { resetOffsets, type ResetTarget, type ResetRequest } from '../groups/reset.js';
import { showGroupResults, queryAllGroups, type GroupResults } from '../groups/all-groups.js';
import { watch } from '../groups/watch.js';
import { examples } from '../flags/help.js';
import { showPartialResults } from '../cluster/partial-results.js';
import { duration, repeatable, signedOffset, time } from '../flags/parsers.js';
import { formatPartitions } from '../io/format.js';

interface GroupsFlags extends ConnectionFlags {
  group?: string[];
  watch?: boolean;
  interval: number;
  topic?: PartitionSelection[];
  allTopics?: boolean;
  toEarliest?: boolean;
  toLatest?: boolean;
  toOffset?: bigint;
  toDatetime?: number;
  byDuration?: number;
  shiftBy?: bigint;
  share?: boolean;
  execute?: boolean;
}

/** Validates the command line before any connection is made, and returns the function to run once connected. */
type GroupsAction = (
  groupIds: string[],
  flags: GroupsFlags,
  context: CommandContext,
) => (admin: Admin) => Promise<void>;

/** Adds `klamm groups` and its subcommands: list, members, lag, reset and delete. */
export function addGroups(program: Command, context: CommandContext): void {
  const groups = program
    .command('groups')
    .description('list groups, show their members and lag, and reset their offsets')
    .addHelpText(
      'after',
      examples(
        'klamm groups',
        'klamm groups members billing',
        'klamm groups lag billing --watch',
        'klamm groups reset billing --topic orders --to-earliest',
        'klamm groups reset billing --topic orders:0,1 --to-datetime 2026-01-31T09:30Z --execute',
      ),
    );

  const add = (command: Command, action: GroupsAction): void => {
    addConnectionFlags(command).action(() => {
      const flags = command.opts<GroupsFlags>();
      const work = action([...new Set([...command.args, ...(flags.group ?? [])])], flags, context);

      return withCluster(flags, context, ({ kafka }) => work(kafka.admin));
    });
  };

  const commandForGroups = (name: string, description: string): Command =>
    groups
      .command(name)
      .description(description)
      .argument('[groups...]')
      .option('-g, --group <id>', 'another way to name a group', repeatable(String));

  const allGroups = (): Option => new Option('--all-groups').hideHelp();

  add(groups.command('list', { isDefault: true }).description('print all groups, of every type'), list);
  add(
    commandForGroups('members', 'print the members of some groups, or of all').addOption(allGroups()),
    members,
  );

  add(
    commandForGroups('lag', 'print how far behind some groups are, or all')
      .alias('describe')
      .addOption(allGroups())
      .option('-w, --watch', 'keep measuring until Ctrl-C')
      .addOption(
        new Option('--interval <duration>', 'how often to measure').argParser(duration).default(2000, '2s'),
      ),
    lag,
  );

  add(
    commandForGroups('reset', "move a group's offsets; a dry run without --execute")
      .alias('reset-offsets')
      .option(
        '-t, --topic <name[:partitions]>',
        'as in orders or orders:0-2,5; may be repeated',
        repeatable(selection),
      )
      .addOption(new Option('--all-topics', 'wherever the group has an offset').conflicts('topic'))
      .option('--to-earliest', 'to the oldest record')
      .option('--to-latest', 'to the end')
      .option('--to-offset <offset>', 'to an offset', signedOffset)
      .option('--to-datetime <time>', 'to a time, as in 2026-01-31T09:30Z, or epoch ms', time)
      .option('--by-duration <duration>', 'to that long ago, as in 15m or PT15M', duration)
      .option('--shift-by <count>', 'forward, or with a negative count back', signedOffset)
      .option('--share', 'a group that does not exist yet is to be a share group')
      .addOption(new Option('--dry-run', 'only show the new offsets (default)').conflicts('execute'))
      .option('--execute', 'make the change'),
    reset,
  );

  add(commandForGroups('delete', 'delete groups that have no members, with their offsets'), remove);
}

const list: GroupsAction =
  (_groupIds, { json }, { stdout, signal }) =>
  async (admin) => {
    const groups = await admin.listGroups({ signal });
    if (json) return stdout.json(groups);

    return stdout.table(
      ['GROUP', 'TYPE', 'STATE'],
      groups.map(({ groupId, type, state }) => [groupId, type, state]),
    );
  };

const members: GroupsAction =
  (groupIds, { json }, context) =>
  async (admin) => {
    const { stdout, stderr, signal } = context;

    const show = async (groups: GroupDescription[]): Promise<void> => {
      if (json) return stdout.json(groups);

      await stdout.table(
        ['GROUP', 'MEMBER', 'INSTANCE', 'CLIENT-ID', 'HOST', 'PARTITIONS'],
        groups.flatMap(({ groupId, members }) =>
          members.map((it) => [
            groupId,
            it.memberId,
            it.groupInstanceId,
            it.clientId,
            it.host,
            formatPartitions(it.assignment),
          ]),
        ),
      );

      for (const { groupId, members } of groups) {
        if (members.length === 0 && groupIds.length > 0) stderr.print(`Group "${groupId}" has no members.`);
      }
    };

    if (groupIds.length > 0) await showPartialResults(admin.describeGroups(groupIds, { signal }), show);
    else await showGroupResults(await queryAllGroups(admin, (group) => [group], signal), show, context);
  };

const lag: GroupsAction = (groupIds, flags, context) => async (admin) => {
  const { stdout, signal } = context;

  const read = (group: GroupDescription): Promise<LagRow[]> => lagOf(admin, group, signal);

  const measure = async (): Promise<GroupResults<LagRow>> => {
    if (groupIds.length === 0) return queryAllGroups(admin, read, signal);

    const groups = await admin.describeGroups(groupIds, { signal });
    return { results: (await Promise.all(groups.map(read))).flat(), errors: [] };
  };

  const print = (rows: LagRow[]): Promise<void> =>
    flags.json
      ? stdout.json(rows)
      : stdout.table(
          ['GROUP', 'TOPIC', 'PARTITION', 'OFFSET', 'END', 'LAG', 'CLIENT-ID'],
          rows.map((it) => [
            it.groupId,
            it.topic,
            it.partition,
            it.offset,
            it.end,
            it.lag,
            it.clientIds.join(),
          ]),
        );

  const show = (lags: GroupResults<LagRow>): Promise<void> => showGroupResults(lags, print, context);

  if (flags.watch)
    await watch({ intervalMs: timerDelay(flags.interval), json: flags.json, measure, show }, context);
  else await show(await measure());
};

const reset: GroupsAction = ([groupId, ...others], flags, context) => {
  if (groupId === undefined || others.length > 0)
    throw new UsageError('Name one group, as in "klamm groups reset billing".');
  if (!flags.topic && !flags.allTopics)
    throw new UsageError('Say where to reset, with --topic or --all-topics.');

  const request: ResetRequest = { ...flags, groupId, selections: flags.topic, target: resetTargetOf(flags) };
  return (admin) => resetOffsets(admin, request, context);
};

const remove: GroupsAction = (groupIds, { json }, { stdout, signal }) => {
  if (groupIds.length === 0) throw new UsageError('Name a group, as in "klamm groups delete billing".');

  return (admin) =>
    showPartialResults(admin.deleteGroups(groupIds, { signal }), (deleted) =>
      json ? stdout.json(deleted) : stdout.lines(deleted.map((groupId) => `Deleted group "${groupId}".`)),
    );
};

function resetTargetOf({
  toEarliest,
  toLatest,
  toOffset,
  toDatetime,
  byDuration,
  shiftBy,
}: GroupsFlags): ResetTarget {
  const given: ResetTarget[] = [];

  if (toEarliest) given.push({ position: 'beginning' });
  if (toLatest) given.push({ position: 'end' });
  if (toOffset !== undefined) given.push({ offset: toOffset });
  if (toDatetime !== undefined) given.push({ position: { timestamp: toDatetime } });
  if (byDuration !== undefined) given.push({ position: { timestamp: Math.max(0, Date.now() - byDuration) } });
  if (shiftBy !== undefined) given.push({ shift: shiftBy });
  if (given.length === 1) return given[0]!;

  throw new UsageError(
    'Give exactly one of --to-earliest, --to-latest, --to-offset, --to-datetime, --by-duration and --shift-by.',
  );
}

function selection(text: string): PartitionSelection {
  const [topic, ...partitions] = text.split(':');
  return { topic: topic!, partitions: partitions.length > 0 ? partitions.join(':') : undefined };
}

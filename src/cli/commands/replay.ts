import type { Command } from 'commander';
import { hasCode, messageOf } from '../../support/errors.js';
import { replayWithProgress, type ReplayProgress } from '../../listener/failure/replay.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import { addConnectionFlags, withCluster, type ConnectionFlags } from '../cluster/connection.js';
import type { CommandContext } from '../io/context.js';
import { UsageError } from '../io/exit.js';
import { examples } from '../flags/help.js';
import { formatCount } from '../io/format.js';

interface ReplayFlags extends ConnectionFlags {
  topic: string;
  to?: string;
  group?: string;
  key?: string;
}

/** Adds `klamm replay`, which sends the records of a dead-letter topic back to their original topics. */
export function addReplay(program: Command, context: CommandContext): void {
  const command = program
    .command('replay')
    .summary('send dead letters back')
    .description(
      'Send dead letters back to where they failed, with their original bytes. ' +
        'It stops at the present end of the topic, and the next replay carries on from there.',
    )
    .requiredOption('-t, --topic <name>', 'the dead-letter topic')
    .option('--to <topic>', 'send them to this topic instead')
    .option('-g, --group <id>', 'remembers how far replays got (default: <topic>-replay)')
    .option('-k, --key <key>', 'replay only records with this key; needs a --group of its own');

  addConnectionFlags(command)
    .addHelpText(
      'after',
      examples(
        'klamm replay --topic orders-dlt',
        'klamm replay --topic orders-dlt --to orders-repaired',
        'klamm replay --topic orders-dlt --key order-17 --group replay-order-17',
      ),
    )
    .action((flags: ReplayFlags) => replay(flags, context));
}

async function replay(flags: ReplayFlags, context: CommandContext): Promise<void> {
  const { stdout, stderr, signal } = context;
  const { topic, to, group: groupId, json } = flags;
  const key = flags.key === undefined ? undefined : Buffer.from(flags.key);

  if (key && groupId === undefined) {
    throw new UsageError(
      '--key needs a --group of its own, or later replays would pass over the other records.',
    );
  }

  await withCluster(flags, context, async ({ kafka }) => {
    if (to !== undefined) await kafka.admin.describeTopics([to], { signal });

    const filter = key && ((record: ConsumerRecord) => record.key?.equals(key) ?? false);
    const progress: ReplayProgress = { sent: 0, committed: 0 };

    const replayed = await replayWithProgress(kafka, { topic, to, groupId, filter, signal }, progress).catch(
      (error: unknown) => {
        stderr.print(describeStop(topic, progress));

        if (!hasCode(error, 'NOT_A_DEAD_LETTER')) throw error;
        throw new UsageError(messageOf(error).replace(/Give the option.*/, 'Name a topic with --to.'));
      },
    );

    await (json
      ? stdout.json({ topic, replayed })
      : stdout.text(`Replayed ${formatCount(replayed, 'record')} from ${topic}.`));
  });
}

function describeStop(topic: string, { sent, committed }: ReplayProgress): string {
  const stopped = `Stopped after replaying ${formatCount(sent, 'record')} from ${topic}.`;
  if (sent === committed) return stopped;

  return `${stopped} The next replay may repeat ${formatCount(sent - committed, 'record')}.`;
}

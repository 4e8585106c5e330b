import type { Command } from 'commander';
import { hasCode, messageOf } from '../../support/errors.js';
import { replayWithProgress, type ReplayProgress } from '../../listener/failure/replay.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import { addConnectionFlags, withCluster, type ConnectionFlags } from '../connection.js';
import type { Context } from '../context.js';
import { UsageError } from '../exit.js';
import { examples } from '../help.js';
import { counted } from '../wording.js';

interface Flags extends ConnectionFlags {
  topic: string;
  to?: string;
  group?: string;
  key?: string;
}

export function addReplay(program: Command, context: Context): void {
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
    .action((flags: Flags) => replay(flags, context));
}

async function replay(flags: Flags, context: Context): Promise<void> {
  const { out, notes, signal } = context;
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
        notes.say(describeStop(topic, progress));

        if (!hasCode(error, 'NOT_A_DEAD_LETTER')) throw error;
        throw new UsageError(messageOf(error).replace(/Give the option.*/, 'Name a topic with --to.'));
      },
    );

    await (json
      ? out.json({ topic, replayed })
      : out.text(`Replayed ${counted(replayed, 'record')} from ${topic}.`));
  });
}

function describeStop(topic: string, { sent, committed }: ReplayProgress): string {
  const stopped = `Stopped after replaying ${counted(sent, 'record')} from ${topic}.`;
  if (sent === committed) return stopped;

  return `${stopped} The next replay may repeat ${counted(sent - committed, 'record')}.`;
}

import { InvalidArgumentError, Option, type Command } from 'commander';
import type { IsolationLevel } from '../../client/cluster/list-offsets.js';
import type { ConsumerOptions } from '../../client/consumer/options.js';
import type { StartOffset } from '../../client/consumer/start-offset.js';
import { hasCode, messageOf } from '../../support/errors.js';
import { addConnectionFlags, withCluster, type Connected, type ConnectionFlags } from '../connection.js';
import { download, type Limits } from '../consume/download.js';
import { PartitionSource } from '../consume/partition-source.js';
import { FIELDS, Printer, type Field, type RecordFormat } from '../consume/printer.js';
import { ShareSource } from '../consume/share-source.js';
import type { Source } from '../consume/source.js';
import type { Context } from '../context.js';
import { UsageError } from '../exit.js';
import { propertyOption, toProperties } from '../habits.js';
import { examples } from '../help.js';
import { findPartitions } from '../partitions.js';
import { nameList, separator, time, wholeNumber, type Pair } from '../values.js';
import { counted } from '../wording.js';

interface Flags extends ConnectionFlags, Limits {
  topic: string[];
  group?: string;
  share?: boolean;
  partition?: string[];
  fromBeginning?: boolean;
  offset?: StartOffset;
  fromTime?: number;
  isolationLevel?: IsolationLevel;
  print?: Field[];
  keySeparator?: string;
  nullMarker?: string;
  property?: Pair[];
  quiet?: boolean;
}

const PROPERTIES = [
  ...FIELDS.map((field) => `print.${field}` as const),
  'key.separator',
  'null.literal',
] as const;
const USUAL_BATCH = 500;

const ENDS = new Map<string, StartOffset>([
  ['earliest', 'beginning'],
  ['beginning', 'beginning'],
  ['latest', 'end'],
  ['end', 'end'],
]);

export function addConsume(program: Command, context: Context): void {
  const command = program
    .command('consume')
    .summary("print a topic's records")
    .description('Print records, one to a line: by default those that arrive from now on, until Ctrl-C.')
    .requiredOption('-t, --topic <name>', 'a topic to read; may be repeated', nameList)
    .option('-g, --group <id>', 'read as a member of this group, and commit what is printed')
    .addOption(new Option('--share', 'the group is a share group').conflicts(['partition', 'exitAtEnd']))
    .option('-p, --partition <numbers>', 'read only these partitions, as in 0 or 0-2,5', nameList)
    .option('--from-beginning', 'start at the oldest record, unless the group has an offset')
    .addOption(
      new Option('-o, --offset <offset>', 'start at an offset, or with -5 that far before the end')
        .argParser(startOffset)
        .conflicts(['fromBeginning', 'fromTime']),
    )
    .addOption(
      new Option(
        '--from-time <time>',
        'start at a time: 2026-01-31T09:30Z, epoch ms, or 15m for that long ago',
      )
        .argParser(time)
        .conflicts('fromBeginning'),
    )
    .option(
      '-n, --max-messages <count>',
      'exit after this many records',
      wholeNumber(1, Number.MAX_SAFE_INTEGER),
    )
    .option('-e, --exit-at-end', 'exit at the end of the topics')
    .option('--timeout-ms <ms>', 'exit when no record has come for this long', wholeNumber(1))
    .addOption(
      new Option('--isolation-level <level>', 'the default is read_committed').choices([
        'read_committed',
        'read_uncommitted',
      ]),
    )
    .addOption(
      new Option('--print <fields>', `print before the value: ${FIELDS.join(',')}`)
        .argParser(fieldList)
        .conflicts('json'),
    )
    .addOption(
      new Option('-K, --key-separator <text>', 'print the key too, with this between fields (default: a tab)')
        .argParser(separator)
        .conflicts('json'),
    )
    .addOption(new Option('--null-marker <text>', 'print this for a null (default: null)').conflicts('json'))
    .addOption(propertyOption(PROPERTIES))
    .option('-q, --quiet', 'print no summary');

  addConnectionFlags(command, 'print each record as a line of JSON, which loses nothing')
    .addHelpText(
      'after',
      examples(
        'klamm consume --topic orders --from-beginning',
        'klamm consume -t orders --offset -10 --exit-at-end --print partition,offset,key',
        'klamm consume -t orders --from-time 15m --json | jq .value',
        'klamm consume -t orders --group audit --max-messages 100',
        'klamm consume -t jobs --group workers --share --timeout-ms 5000',
      ),
    )
    .action((flags: Flags) => consume(flags, context));
}

async function consume(flags: Flags, context: Context): Promise<void> {
  const { out, notes, signal } = context;
  const printer = new Printer(out, formatOf(flags));
  const start = flags.fromTime === undefined ? flags.offset : { timestamp: flags.fromTime };

  if (flags.share && flags.group === undefined) throw new UsageError('--share needs --group.');
  if (flags.group !== undefined && start !== undefined) {
    throw new UsageError(
      'A group carries on from its own offsets. Leave out --group, or move it with "klamm groups reset".',
    );
  }

  await withCluster(
    flags,
    context,
    async (connected) => {
      const source = await openSource(connected, flags, start, signal);

      if (notes.isTerminal && !flags.quiet && !flags.fromBeginning && (start ?? flags.group) === undefined) {
        notes.say('Only new records are printed. For older ones add --from-beginning.');
      }

      const count = await download(source, printer, flags, signal).catch(explainRange);
      if (notes.isTerminal && !flags.quiet) notes.say(`Read ${counted(count, 'record')}.`);
    },
    'consumer',
  );
}

async function openSource(
  { kafka, config }: Connected,
  flags: Flags,
  start: StartOffset | undefined,
  signal: AbortSignal,
): Promise<Source> {
  const { topic: topics, group: groupId, fromBeginning } = flags;
  const selections = topics.map((topic) => ({ topic, partitions: flags.partition?.join(',') }));
  await findPartitions(kafka.admin, selections, signal);

  const shared = {
    allowAutoCreateTopics: false,
    maxPollRecords: Math.min(flags.maxMessages ?? Infinity, USUAL_BATCH),
  };
  const autoOffsetReset = fromBeginning ? 'earliest' : undefined;

  // Both of these change the configs of a share group, so only flags may set them.
  if (flags.share) {
    return new ShareSource(kafka, {
      ...shared,
      topics,
      groupId: groupId!,
      autoOffsetReset,
      isolationLevel: flags.isolationLevel,
    });
  }

  // An application's file may name serdes, and the group and static member that the application runs as.
  const { key: _key, value: _value, groupId: _group, groupInstanceId: _member, ...given } = config.consumer;
  const options: ConsumerOptions = {
    ...given,
    ...shared,
    groupId,
    isolationLevel: flags.isolationLevel ?? given.isolationLevel,
  };

  if (groupId === undefined) {
    const offset = start ?? (fromBeginning ? 'beginning' : 'end');

    options.topicPartitions = selections.map((selection) => ({ ...selection, offset }));
    options.autoOffsetReset = typeof offset === 'bigint' && offset >= 0n ? 'none' : 'earliest';
  } else {
    Object.assign(options, flags.partition ? { topicPartitions: selections } : { topics });
    options.autoOffsetReset = autoOffsetReset ?? given.autoOffsetReset;
  }

  return new PartitionSource(kafka, options, topics);
}

/** The client's advice is about its own options. */
function explainRange(error: unknown): never {
  if (!hasCode(error, 'OFFSET_OUT_OF_RANGE')) throw error;
  throw new UsageError(
    messageOf(error).replace(/Seek to.*/, '"klamm topics describe" shows the offsets that it holds.'),
  );
}

function formatOf(flags: Flags): RecordFormat {
  const properties = toProperties(flags.property, PROPERTIES);
  const wanted = [...(flags.print ?? []), flags.keySeparator && 'key'];

  return {
    json: flags.json ?? false,
    fields: FIELDS.filter((field) => wanted.includes(field) || properties[`print.${field}`] === 'true'),
    separator: flags.keySeparator ?? separator(properties['key.separator'] || '\t'),
    nullMarker: flags.nullMarker ?? properties['null.literal'] ?? 'null',
  };
}

function startOffset(text: string): StartOffset {
  const start = /^-?\d{1,18}$/.test(text) ? BigInt(text) : ENDS.get(text.toLowerCase());
  if (start !== undefined) return start;

  throw new InvalidArgumentError('Give an offset, a negative count from the end, earliest or latest.');
}

function fieldList(text: string, earlier?: Field[]): Field[] {
  const names = nameList(text, earlier).filter((name) => name !== 'value') as Field[];
  if (names.every((name) => FIELDS.includes(name))) return names;

  throw new InvalidArgumentError(`Choose from ${FIELDS.join(', ')}.`);
}

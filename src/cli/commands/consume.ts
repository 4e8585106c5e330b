import { InvalidArgumentError, Option, type Command } from 'commander';
import type { IsolationLevel } from '../../client/cluster/list-offsets.js';
import type { ConsumerOptions } from '../../client/consumer/options.js';
import type { StartOffset } from '../../client/consumer/start-offset.js';
import { hasCode, messageOf } from '../../support/errors.js';
import {
  addConnectionFlags,
  withCluster,
  type ConnectedClient,
  type ConnectionFlags,
} from '../cluster/connection.js';
import { runConsumeLoop, type ConsumeLimits } from '../consume/consume-loop.js';
import { ConsumerSource } from '../consume/consumer-source.js';
import {
  RECORD_FIELDS,
  RecordPrinter,
  type RecordField,
  type RecordFormat,
} from '../consume/record-printer.js';
import { ShareConsumerSource } from '../consume/share-consumer-source.js';
import type { ConsumeSource } from '../consume/consume-source.js';
import type { CommandContext } from '../io/context.js';
import { UsageError } from '../io/exit.js';
import { propertyOption, toProperties } from '../flags/compat-flags.js';
import { examples } from '../flags/help.js';
import { findPartitions } from '../cluster/partitions.js';
import { nameList, separator, time, wholeNumber, type NameValue } from '../flags/parsers.js';
import { formatCount } from '../io/format.js';

interface ConsumeFlags extends ConnectionFlags, ConsumeLimits {
  topic: string[];
  group?: string;
  share?: boolean;
  partition?: string[];
  fromBeginning?: boolean;
  offset?: StartOffset;
  fromTime?: number;
  isolationLevel?: IsolationLevel;
  print?: RecordField[];
  keySeparator?: string;
  nullMarker?: string;
  property?: NameValue[];
  quiet?: boolean;
}

const PROPERTIES = [
  ...RECORD_FIELDS.map((field) => `print.${field}` as const),
  'key.separator',
  'null.literal',
] as const;
const MAX_POLL_RECORDS = 500;

const NAMED_OFFSETS = new Map<string, StartOffset>([
  ['earliest', 'beginning'],
  ['beginning', 'beginning'],
  ['latest', 'end'],
  ['end', 'end'],
]);

/** Adds `klamm consume`, which prints the records of topics. */
export function addConsume(program: Command, context: CommandContext): void {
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
      new Option('--print <fields>', `print before the value: ${RECORD_FIELDS.join(',')}`)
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
    .action((flags: ConsumeFlags) => consume(flags, context));
}

async function consume(flags: ConsumeFlags, context: CommandContext): Promise<void> {
  const { stdout, stderr, signal } = context;
  const printer = new RecordPrinter(stdout, formatOf(flags));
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

      if (stderr.isTerminal && !flags.quiet && !flags.fromBeginning && (start ?? flags.group) === undefined) {
        stderr.print('Only new records are printed. For older ones add --from-beginning.');
      }

      const count = await runConsumeLoop(source, printer, flags, signal).catch(rethrowWithRangeHint);
      if (stderr.isTerminal && !flags.quiet) stderr.print(`Read ${formatCount(count, 'record')}.`);
    },
    'consumer',
  );
}

async function openSource(
  { kafka, config }: ConnectedClient,
  flags: ConsumeFlags,
  start: StartOffset | undefined,
  signal: AbortSignal,
): Promise<ConsumeSource> {
  const { topic: topics, group: groupId, fromBeginning } = flags;
  const selections = topics.map((topic) => ({ topic, partitions: flags.partition?.join(',') }));
  await findPartitions(kafka.admin, selections, signal);

  const shared = {
    allowAutoCreateTopics: false,
    maxPollRecords: Math.min(flags.maxMessages ?? Infinity, MAX_POLL_RECORDS),
  };
  const autoOffsetReset = fromBeginning ? 'earliest' : undefined;

  // For a share group, `autoOffsetReset` and `isolationLevel` alter the group's configuration on the broker. They are
  // therefore taken only from flags, never from the config file.
  if (flags.share) {
    return new ShareConsumerSource(kafka, {
      ...shared,
      topics,
      groupId: groupId!,
      autoOffsetReset,
      isolationLevel: flags.isolationLevel,
    });
  }

  // The config file may belong to an application. Its serdes are ignored because the command prints raw bytes, and its
  // group id and instance id because the command would join that group or fence that member.
  const {
    key: _key,
    value: _value,
    groupId: _group,
    groupInstanceId: _member,
    ...configured
  } = config.consumer;
  const options: ConsumerOptions = {
    ...configured,
    ...shared,
    groupId,
    isolationLevel: flags.isolationLevel ?? configured.isolationLevel,
  };

  if (groupId === undefined) {
    const offset = start ?? (fromBeginning ? 'beginning' : 'end');

    options.topicPartitions = selections.map((selection) => ({ ...selection, offset }));
    options.autoOffsetReset = typeof offset === 'bigint' && offset >= 0n ? 'none' : 'earliest';
  } else {
    Object.assign(options, flags.partition ? { topicPartitions: selections } : { topics });
    options.autoOffsetReset = autoOffsetReset ?? configured.autoOffsetReset;
  }

  return new ConsumerSource(kafka, options, topics);
}

/** Rewrites an OFFSET_OUT_OF_RANGE error, whose advice is about the client's API, for a user of the command. */
function rethrowWithRangeHint(error: unknown): never {
  if (!hasCode(error, 'OFFSET_OUT_OF_RANGE')) throw error;
  throw new UsageError(
    messageOf(error).replace(/Seek to.*/, '"klamm topics describe" shows the offsets that it holds.'),
  );
}

function formatOf(flags: ConsumeFlags): RecordFormat {
  const properties = toProperties(flags.property, PROPERTIES);
  const wanted = [...(flags.print ?? []), flags.keySeparator && 'key'];

  return {
    json: flags.json ?? false,
    fields: RECORD_FIELDS.filter(
      (field) => wanted.includes(field) || properties[`print.${field}`] === 'true',
    ),
    separator: flags.keySeparator ?? separator(properties['key.separator'] || '\t'),
    nullMarker: flags.nullMarker ?? properties['null.literal'] ?? 'null',
  };
}

function startOffset(text: string): StartOffset {
  const start = /^-?\d{1,18}$/.test(text) ? BigInt(text) : NAMED_OFFSETS.get(text.toLowerCase());
  if (start !== undefined) return start;

  throw new InvalidArgumentError('Give an offset, a negative count from the end, earliest or latest.');
}

function fieldList(text: string, earlier?: RecordField[]): RecordField[] {
  const names = nameList(text, earlier).filter((name) => name !== 'value') as RecordField[];
  if (names.every((name) => RECORD_FIELDS.includes(name))) return names;

  throw new InvalidArgumentError(`Choose from ${RECORD_FIELDS.join(', ')}.`);
}

import { open } from 'node:fs/promises';
import type { Readable } from 'node:stream';
import { Option, type Command } from 'commander';
import type { ProducerOptions } from '../../client/producer/options.js';
import { hasCode, messageOf } from '../../support/errors.js';
import { COMPRESSION_TYPES, type CompressionType } from '../../protocol/records/compression/index.js';
import { ignore } from '../../support/async.js';
import {
  addConnectionFlags,
  withCluster,
  type ConnectedClient,
  type ConnectionFlags,
} from '../cluster/connection.js';
import type { CommandContext } from '../io/context.js';
import { CommandError, exitCodeOf, UsageError } from '../io/exit.js';
import { propertyOption, toProperties } from '../flags/compat-flags.js';
import { examples } from '../flags/help.js';
import { lineParser, type LineFormat } from '../produce/line-parser.js';
import { readLines } from '../produce/lines.js';
import { ProduceLoop } from '../produce/produce-loop.js';
import { byteSize, repeatable, pair, separator, wholeNumber, type NameValue } from '../flags/parsers.js';
import { formatCount, formatRanges, toRanges } from '../io/format.js';

interface ProduceFlags extends ConnectionFlags, LineFormat {
  raw?: boolean;
  whole?: boolean;
  compression?: CompressionType;
  maxRequestSize?: number;
  property?: NameValue[];
  quiet?: boolean;
}

const PROPERTIES = ['parse.key', 'key.separator', 'null.marker'] as const;
const MIB = 1024 * 1024;
/** A JSON line can be up to six times as long as its record, because one byte may be written as `\u0000`. */
const MAX_JSON_EXPANSION = 6;
/** How long a send waits for the broker to auto-create a missing topic. */
const TOPIC_CREATION_MS = 5000;
const PROGRESS_MS = { terminal: 500, log: 5000 };

/** Adds `klamm produce`, which sends the lines of a file or of standard input as records. */
export function addProduce(program: Command, context: CommandContext): void {
  const command = program
    .command('produce')
    .summary('write lines to a topic')
    .description('Write each line of a file, or of standard input, to a topic as one record.')
    .argument('[file]', 'the file to read (default: standard input)')
    .requiredOption('-t, --topic <name>', 'the topic to write to')
    .addOption(new Option('-k, --key <key>', 'the key of every record').conflicts('keySeparator'))
    .addOption(
      new Option('-K, --key-separator <text>', 'a line is a key, this text and a value; \\t is a tab')
        .argParser(separator)
        .conflicts('json'),
    )
    .option('-H, --header <name=value>', 'a header for every record; may be repeated', repeatable(pair))
    .addOption(
      new Option('--null-marker <text>', 'a key or value that is this text is null').conflicts('json'),
    )
    .option('-p, --partition <number>', 'the partition of every record', wholeNumber(0))
    .option('--repartition', 'ignore the partitions that --json input names')
    .option('--raw', 'keep carriage returns and a byte-order mark')
    .addOption(
      new Option('--whole', 'send all of the input as one record').conflicts(['json', 'keySeparator']),
    )
    .addOption(new Option('--compression <type>', 'how to compress').choices(COMPRESSION_TYPES))
    .option('--max-request-size <size>', 'the largest record, as in 5MB (default: 1MB)', byteSize(256))
    .addOption(propertyOption(PROPERTIES))
    .option('-q, --quiet', 'print no progress and no summary');

  addConnectionFlags(command, 'read records as "consume --json" prints them, and print the outcome as JSON')
    .addHelpText(
      'after',
      examples(
        'echo hello | klamm produce --topic greetings',
        'klamm produce --topic orders --key-separator : --header source=import orders.txt',
        "echo 'user-7:NULL' | klamm produce -t users -K : --null-marker NULL",
        'klamm consume -t orders --from-beginning -e --json | klamm produce -t copy --json',
      ),
    )
    .action((file: string | undefined, flags: ProduceFlags) => produce(file, withProperties(flags), context));
}

function withProperties(flags: ProduceFlags): ProduceFlags {
  const properties = toProperties(flags.property, PROPERTIES);
  const keySeparator =
    properties['parse.key'] === 'true' ? separator(properties['key.separator'] || '\t') : undefined;

  return { keySeparator, nullMarker: properties['null.marker'], ...flags };
}

async function produce(
  file: string | undefined,
  flags: ProduceFlags,
  context: CommandContext,
): Promise<void> {
  const { stderr, signal } = context;
  const input = file === undefined || file === '-' ? context.stdin : await openFile(file);

  try {
    await withCluster(
      flags,
      context,
      async (connected) => {
        const options = await producerOptions(connected, flags, context);
        const loop = new ProduceLoop(connected.kafka.producer(options), lineParser(flags));
        const lines = readLines(input, {
          mode: flags.whole ? 'whole' : flags.raw ? 'raw' : 'text',
          maxBytes: options.maxRequestSize * (flags.json ? MAX_JSON_EXPANSION : 1),
        });

        const isInteractive = input === context.stdin && context.stdin.isTTY === true;
        if (isInteractive && !flags.quiet) stderr.print('Type one record on each line. Ctrl-D ends.');

        const progress = isInteractive || flags.quiet ? undefined : showProgress(loop, context);
        await loop.run(lines, signal);
        clearInterval(progress);

        await printSummary(loop, flags, context);
      },
      'producer',
    );
  } finally {
    input.destroy();
  }
}

async function openFile(path: string): Promise<Readable> {
  try {
    const file = await open(path);
    if (!(await file.stat()).isDirectory()) return file.createReadStream();

    await file.close();
    throw new Error('it is a directory');
  } catch (error) {
    const isMissing = (error as NodeJS.ErrnoException).code === 'ENOENT';
    throw new UsageError(
      `Could not read ${path}: ${isMissing ? 'there is no such file' : messageOf(error)}.`,
    );
  }
}

async function producerOptions(
  { kafka, config }: ConnectedClient,
  flags: ProduceFlags,
  { stderr, signal }: CommandContext,
): Promise<ProducerOptions & { maxRequestSize: number }> {
  // The config file may belong to an application. Its serdes and partitioner are ignored because the command sends raw
  // bytes, and its transactional id because using it would fence that application.
  const {
    key: _key,
    value: _value,
    partitioner: _partitioner,
    transactionalId: _id,
    ...configured
  } = config.producer;
  const maxRequestSize = flags.maxRequestSize ?? configured.maxRequestSize ?? MIB;

  const options = {
    ...configured,
    compressionType: flags.compression ?? configured.compressionType,
    maxRequestSize,
    bufferMemory: Math.max(configured.bufferMemory ?? 32 * MIB, 2 * maxRequestSize),
  };

  try {
    await kafka.admin.describeTopics([flags.topic], { signal });
    return options;
  } catch (error) {
    if (!hasCode(error, 'UNKNOWN_TOPIC_OR_PARTITION')) throw error;

    stderr.print(`There is no topic ${flags.topic} yet. The broker will be asked to create it.`);
    return { maxBlockMs: TOPIC_CREATION_MS, ...options };
  }
}

function showProgress(loop: ProduceLoop, { stderr }: CommandContext): NodeJS.Timeout {
  let shown = 0;

  const show = (): void => {
    if (loop.written > shown) stderr.progress(`${formatCount(loop.written, 'record')} written so far`);
    shown = loop.written;
  };

  return setInterval(show, stderr.isTerminal ? PROGRESS_MS.terminal : PROGRESS_MS.log);
}

async function printSummary(
  loop: ProduceLoop,
  { topic, json, quiet }: ProduceFlags,
  { stdout, stderr }: CommandContext,
): Promise<void> {
  const { written, notWritten, unknown, failure } = loop;
  const unsentFrom = loop.isComplete ? null : loop.lastLine + 1;
  const summary = [`Wrote ${formatCount(written, 'record')} to ${topic}.`];

  if (notWritten.length > 0) summary.push(`Lines not written: ${formatRanges(notWritten)}`);
  if (unknown.length > 0) summary.push(`Lines that may or may not be written: ${formatRanges(unknown)}`);
  if (unsentFrom !== null) summary.push(`Nothing from line ${unsentFrom} on was sent.`);

  if (json) {
    const result = {
      topic,
      written,
      notWritten: toRanges(notWritten),
      unknown: toRanges(unknown),
      unsentFrom,
    };
    await stdout.json(result).catch(ignore);
  }

  if (failure) throw new CommandError([failure.message, ...summary].join('\n'), exitCodeOf(failure.error));
  if (unsentFrom !== null || !(quiet || json)) stderr.print(summary.join('\n'));
}

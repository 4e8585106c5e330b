import { open } from 'node:fs/promises';
import type { Readable } from 'node:stream';
import { Option, type Command } from 'commander';
import type { ProducerOptions } from '../../client/producer/options.js';
import { hasCode, messageOf } from '../../support/errors.js';
import { COMPRESSION_TYPES, type CompressionType } from '../../protocol/records/compression/index.js';
import { ignore } from '../../support/async.js';
import { addConnectionFlags, withCluster, type Connected, type ConnectionFlags } from '../connection.js';
import type { Context } from '../context.js';
import { CommandError, exitCodeOf, UsageError } from '../exit.js';
import { propertyOption, toProperties } from '../habits.js';
import { examples } from '../help.js';
import { lineParser, type LineFormat } from '../produce/line-parser.js';
import { readLines } from '../produce/lines.js';
import { Upload } from '../produce/upload.js';
import { byteSize, each, pair, separator, wholeNumber, type Pair } from '../values.js';
import { counted, formatRanges, toRanges } from '../wording.js';

interface Flags extends ConnectionFlags, LineFormat {
  raw?: boolean;
  whole?: boolean;
  compression?: CompressionType;
  maxRequestSize?: number;
  property?: Pair[];
  quiet?: boolean;
}

const PROPERTIES = ['parse.key', 'key.separator', 'null.marker'] as const;
const MIB = 1024 * 1024;
/** JSON may spell one byte as `\u0000`. */
const JSON_GROWTH = 6;
const TOPIC_CREATION_MS = 5000;
const PROGRESS_MS = { terminal: 500, log: 5000 };

export function addProduce(program: Command, context: Context): void {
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
    .option('-H, --header <name=value>', 'a header for every record; may be repeated', each(pair))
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
    .action((file: string | undefined, flags: Flags) => produce(file, withProperties(flags), context));
}

function withProperties(flags: Flags): Flags {
  const properties = toProperties(flags.property, PROPERTIES);
  const keySeparator =
    properties['parse.key'] === 'true' ? separator(properties['key.separator'] || '\t') : undefined;

  return { keySeparator, nullMarker: properties['null.marker'], ...flags };
}

async function produce(file: string | undefined, flags: Flags, context: Context): Promise<void> {
  const { notes, signal } = context;
  const input = file === undefined || file === '-' ? context.stdin : await openFile(file);

  try {
    await withCluster(
      flags,
      context,
      async (connected) => {
        const options = await producerOptions(connected, flags, context);
        const upload = new Upload(connected.kafka.producer(options), lineParser(flags));
        const lines = readLines(input, {
          mode: flags.whole ? 'whole' : flags.raw ? 'raw' : 'text',
          maxBytes: options.maxRequestSize * (flags.json ? JSON_GROWTH : 1),
        });

        const isTyped = input === context.stdin && context.stdin.isTTY === true;
        if (isTyped && !flags.quiet) notes.say('Type one record on each line. Ctrl-D ends.');

        const progress = isTyped || flags.quiet ? undefined : showProgress(upload, context);
        await upload.run(lines, signal);
        clearInterval(progress);

        await report(upload, flags, context);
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
  { kafka, config }: Connected,
  flags: Flags,
  { notes, signal }: Context,
): Promise<ProducerOptions & { maxRequestSize: number }> {
  // An application's file may name serdes and a transactional id, which would fence that application.
  const {
    key: _key,
    value: _value,
    partitioner: _partitioner,
    transactionalId: _id,
    ...given
  } = config.producer;
  const maxRequestSize = flags.maxRequestSize ?? given.maxRequestSize ?? MIB;

  const options = {
    ...given,
    compressionType: flags.compression ?? given.compressionType,
    maxRequestSize,
    bufferMemory: Math.max(given.bufferMemory ?? 32 * MIB, 2 * maxRequestSize),
  };

  try {
    await kafka.admin.describeTopics([flags.topic], { signal });
    return options;
  } catch (error) {
    if (!hasCode(error, 'UNKNOWN_TOPIC_OR_PARTITION')) throw error;

    notes.say(`There is no topic ${flags.topic} yet. The broker will be asked to create it.`);
    return { maxBlockMs: TOPIC_CREATION_MS, ...options };
  }
}

function showProgress(upload: Upload, { notes }: Context): NodeJS.Timeout {
  let shown = 0;

  const show = (): void => {
    if (upload.written > shown) notes.progress(`${counted(upload.written, 'record')} written so far`);
    shown = upload.written;
  };

  return setInterval(show, notes.isTerminal ? PROGRESS_MS.terminal : PROGRESS_MS.log);
}

async function report(upload: Upload, { topic, json, quiet }: Flags, { out, notes }: Context): Promise<void> {
  const { written, notWritten, unknown, failure } = upload;
  const unsentFrom = upload.isComplete ? null : upload.lastLine + 1;
  const account = [`Wrote ${counted(written, 'record')} to ${topic}.`];

  if (notWritten.length > 0) account.push(`Lines not written: ${formatRanges(notWritten)}`);
  if (unknown.length > 0) account.push(`Lines that may or may not be written: ${formatRanges(unknown)}`);
  if (unsentFrom !== null) account.push(`Nothing from line ${unsentFrom} on was sent.`);

  if (json) {
    const outcome = {
      topic,
      written,
      notWritten: toRanges(notWritten),
      unknown: toRanges(unknown),
      unsentFrom,
    };
    await out.json(outcome).catch(ignore);
  }

  if (failure) throw new CommandError([failure.message, ...account].join('\n'), exitCodeOf(failure.error));
  if (unsentFrom !== null || !(quiet || json)) notes.say(account.join('\n'));
}

import { InvalidArgumentError, Option, type Command } from 'commander';
import { hasCode, messageOf } from '../../support/errors.js';
import { ignore, sleep, timerDelay } from '../../support/async.js';
import type { EmbeddedEngine, EmbeddedTopic } from '../../testing/options.js';
import type { CommandContext } from '../io/context.js';
import { CommandError } from '../io/exit.js';
import { examples } from '../flags/help.js';
import { repeatable, pair, wholeNumber, type NameValue } from '../flags/parsers.js';

interface BrokerFlags {
  port: number;
  engine: EmbeddedEngine;
  brokers: number;
  topic?: EmbeddedTopic[];
  property?: NameValue[];
  kafkaVersion?: string;
  json?: boolean;
}

/** Adds `klamm broker`, which runs an `EmbeddedKafka` cluster until it is interrupted. */
export function addBroker(program: Command, context: CommandContext): void {
  program
    .command('broker')
    .summary('run Kafka for local work')
    .description('Run a cluster on 127.0.0.1 until Ctrl-C. Its records are gone when it stops.')
    .option(
      '-p, --port <port>',
      "the first broker's port; 0 takes any that is free",
      wholeNumber(0, 65_535),
      9092,
    )
    .addOption(
      new Option(
        '--engine <engine>',
        'a stand-in that needs nothing, or Apache Kafka, which needs Java and Maven',
      )
        .choices(['memory', 'apache'])
        .default('memory'),
    )
    .option('--brokers <count>', 'how many, on ports that follow each other', wholeNumber(1, 99), 1)
    .option('-t, --topic <name[:partitions]>', 'a topic to create; may be repeated', repeatable(topic))
    .option('--property <name=value>', 'a setting of the brokers; may be repeated', repeatable(pair))
    .option('--kafka-version <version>', 'the release of Apache Kafka')
    .option('--json', 'print the addresses as JSON')
    .addHelpText(
      'after',
      examples(
        'klamm broker',
        'klamm broker --topic orders:6 --topic payments --port 19092',
        'klamm broker --engine apache --brokers 3',
      ),
    )
    .action((flags: BrokerFlags) => runBroker(flags, context));
}

async function runBroker(flags: BrokerFlags, { stdout, stderr, signal }: CommandContext): Promise<void> {
  const { engine, brokers, topic: topics, property = [] } = flags;

  // Imported here so that the other commands do not spend time loading the embedded broker.
  const { EmbeddedKafka } = await import('../../testing/embedded-kafka.js');
  if (engine === 'apache') stderr.print('Starting Apache Kafka. The first time, Maven has to fetch it.');

  const cluster = await EmbeddedKafka.start({
    engine,
    brokers,
    topics,
    port: flags.port || undefined,
    version: flags.kafkaVersion,
    brokerProperties: Object.fromEntries(property),
  }).catch((error: unknown) => {
    if (!hasCode(error, 'PORT_UNAVAILABLE')) throw error;
    throw new CommandError(messageOf(error).replace('another port', 'another --port'));
  });

  try {
    const { bootstrapServers } = cluster;

    await (flags.json ? stdout.json({ bootstrapServers, engine }) : stdout.text(bootstrapServers));
    stderr.print(`Kafka is ready, on the ${engine} engine. Ctrl-C stops it.`);

    // The timer keeps the process alive, because the embedded cluster may not hold the event loop open.
    while (!signal.aborted) await sleep(timerDelay(Infinity), signal).catch(ignore);
  } finally {
    await cluster.stop();
  }
}

function topic(text: string): EmbeddedTopic {
  const [, name, partitions] = /^([^:]+)(?::(\d+))?$/.exec(text) ?? [];
  if (name !== undefined) return { name, partitions: wholeNumber(1)(partitions ?? '1') };

  throw new InvalidArgumentError('Give a name, or a name and a number of partitions, as in orders:6.');
}

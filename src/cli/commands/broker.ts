import { InvalidArgumentError, Option, type Command } from 'commander';
import { hasCode, messageOf } from '../../support/errors.js';
import { ignore, sleep, timerDelay } from '../../support/async.js';
import type { EmbeddedEngine, EmbeddedTopic } from '../../testing/options.js';
import type { Context } from '../context.js';
import { CommandError } from '../exit.js';
import { examples } from '../help.js';
import { each, pair, wholeNumber, type Pair } from '../values.js';

interface Flags {
  port: number;
  engine: EmbeddedEngine;
  brokers: number;
  topic?: EmbeddedTopic[];
  property?: Pair[];
  kafkaVersion?: string;
  json?: boolean;
}

export function addBroker(program: Command, context: Context): void {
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
    .option('-t, --topic <name[:partitions]>', 'a topic to create; may be repeated', each(topic))
    .option('--property <name=value>', 'a setting of the brokers; may be repeated', each(pair))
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
    .action((flags: Flags) => runBroker(flags, context));
}

async function runBroker(flags: Flags, { out, notes, signal }: Context): Promise<void> {
  const { engine, brokers, topic: topics, property = [] } = flags;

  // No other command pays for loading a broker.
  const { EmbeddedKafka } = await import('../../testing/embedded-kafka.js');
  if (engine === 'apache') notes.say('Starting Apache Kafka. The first time, Maven has to fetch it.');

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

    await (flags.json ? out.json({ bootstrapServers, engine }) : out.text(bootstrapServers));
    notes.say(`Kafka is ready, on the ${engine} engine. Ctrl-C stops it.`);

    // The timer keeps the process alive, which an embedded cluster need not do.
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

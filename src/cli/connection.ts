/** The flags that lead to a cluster, which all commands but `broker` share. */
import type { Command } from 'commander';
import { Kafka } from '../client/kafka.js';
import { loadConfig } from '../config/load-config.js';
import type { LoadConfigOptions, LoadedConfig } from '../config/types.js';
import { KafkaError } from '../support/errors.js';
import { abortable, ignore } from '../support/async.js';
import type { Logger } from '../support/log.js';
import type { Context } from './context.js';
import { CommandError, exitCodeOf } from './exit.js';
import { fileKeysHint } from './file-keys.js';

export interface ConnectionFlags {
  bootstrapServer?: string;
  commandConfig?: string;
  json?: boolean;
  verbose?: boolean;
}

export interface Connected {
  readonly kafka: Kafka;
  readonly config: LoadedConfig;
}

/** Whose section of a Spring file counts. */
type Role = LoadConfigOptions['connectAs'];

const DEFAULT_SERVER = 'localhost:9092';
const CONNECT_MS = 5000;

/** Call it after the command's own flags, so that those come first in its help. */
export function addConnectionFlags(command: Command, jsonHelp = 'print JSON'): Command {
  return command
    .option('--json', jsonHelp)
    .optionsGroup('Connection:')
    .option(
      '-b, --bootstrap-server <host:port>',
      `brokers, with commas between them (default: ${DEFAULT_SERVER})`,
    )
    .option('--command-config <file>', 'client.properties, application.properties or application.yml')
    .option('-v, --verbose', "print the client's log on stderr");
}

/** Runs `work` with a client that has not connected yet, and closes it. */
export async function withKafka(
  flags: ConnectionFlags,
  context: Context,
  work: (kafka: Kafka, config: LoadedConfig) => Promise<void>,
  role: Role = 'admin',
): Promise<void> {
  const logger = loggerFor(flags, context);

  const config = await loadConfig(flags.commandConfig, {
    env: context.env,
    connectAs: role,
    onUnsupported: ({ message }) => logger.warn(message),
  });

  const bootstrapServers = flags.bootstrapServer ?? (config.kafka.bootstrapServers || DEFAULT_SERVER);
  const kafka = new Kafka({
    socketConnectionSetupTimeoutMs: CONNECT_MS,
    ...config.kafka,
    bootstrapServers,
    logger,
  });

  try {
    await work(kafka, config);
  } finally {
    await kafka.close();
  }
}

/** As `withKafka`, but fails at once if no broker answers, where a client would keep trying for a minute. */
export function withCluster(
  flags: ConnectionFlags,
  context: Context,
  work: (connected: Connected) => Promise<void>,
  role?: Role,
): Promise<void> {
  const connectAndWork = async (kafka: Kafka, config: LoadedConfig): Promise<void> => {
    await abortable(kafka.cluster.metadata.refresh(), context.signal).catch((error: unknown) => {
      if (!(error instanceof KafkaError)) throw error;

      const message = error.message.replace('Check bootstrapServers', 'Check --bootstrap-server');
      throw new CommandError(
        [message, ...fileKeysHint(error.code), '"klamm doctor" with the same flags finds the cause.'].join(
          '\n',
        ),
        exitCodeOf(error),
      );
    });

    await work({ kafka, config });
  };

  return withKafka(flags, context, connectAndWork, role);
}

function loggerFor({ verbose }: ConnectionFlags, { notes }: Context): Logger {
  const say = (message: string): void => notes.say(`klamm: ${message}`);
  const detail = verbose ? say : ignore;

  return { debug: detail, info: detail, warn: say, error: say };
}

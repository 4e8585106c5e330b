/** The connection flags that every command except `broker` has, and the client that is built from them. */
import type { Command } from 'commander';
import { Kafka } from '../../client/kafka.js';
import { loadConfig } from '../../config/load-config.js';
import type { LoadConfigOptions, LoadedConfig } from '../../config/types.js';
import { KafkaError } from '../../support/errors.js';
import { abortable, ignore } from '../../support/async.js';
import type { Logger } from '../../support/log.js';
import type { CommandContext } from '../io/context.js';
import { CommandError, exitCodeOf } from '../io/exit.js';
import { configKeysHint } from './config-hints.js';

export interface ConnectionFlags {
  bootstrapServer?: string;
  commandConfig?: string;
  json?: boolean;
  verbose?: boolean;
}

export interface ConnectedClient {
  readonly kafka: Kafka;
  readonly config: LoadedConfig;
}

/** Which section of a Spring config file supplies the brokers and credentials. */
type ConnectAs = LoadConfigOptions['connectAs'];

const DEFAULT_SERVER = 'localhost:9092';
const CONNECT_TIMEOUT_MS = 5000;

/**
 * Adds the connection flags and `--json`. Call it after adding the command's own flags, so that the help lists those
 * first.
 */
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

/** Runs `work` with a client that has not connected yet, and closes the client afterwards. */
export async function withKafka(
  flags: ConnectionFlags,
  context: CommandContext,
  work: (kafka: Kafka, config: LoadedConfig) => Promise<void>,
  role: ConnectAs = 'admin',
): Promise<void> {
  const logger = loggerFor(flags, context);

  const config = await loadConfig(flags.commandConfig, {
    env: context.env,
    connectAs: role,
    onUnsupported: ({ message }) => logger.warn(message),
  });

  const bootstrapServers = flags.bootstrapServer ?? (config.kafka.bootstrapServers || DEFAULT_SERVER);
  const kafka = new Kafka({
    socketConnectionSetupTimeoutMs: CONNECT_TIMEOUT_MS,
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

/**
 * Like `withKafka`, but first fetches metadata once. If no broker responds, the command then fails at once, instead of
 * retrying for a minute as the client's calls do.
 */
export function withCluster(
  flags: ConnectionFlags,
  context: CommandContext,
  work: (connected: ConnectedClient) => Promise<void>,
  role?: ConnectAs,
): Promise<void> {
  const connectAndWork = async (kafka: Kafka, config: LoadedConfig): Promise<void> => {
    await abortable(kafka.cluster.metadata.refresh(), context.signal).catch((error: unknown) => {
      if (!(error instanceof KafkaError)) throw error;

      const message = error.message.replace('Check bootstrapServers', 'Check --bootstrap-server');
      throw new CommandError(
        [message, ...configKeysHint(error.code), '"klamm doctor" with the same flags finds the cause.'].join(
          '\n',
        ),
        exitCodeOf(error),
      );
    });

    await work({ kafka, config });
  };

  return withKafka(flags, context, connectAndWork, role);
}

function loggerFor({ verbose }: ConnectionFlags, { stderr }: CommandContext): Logger {
  const print = (message: string): void => stderr.print(`klamm: ${message}`);
  const printIfVerbose = verbose ? print : ignore;

  return { debug: printIfVerbose, info: printIfVerbose, warn: print, error: print };
}

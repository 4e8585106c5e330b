import type { Command } from 'commander';
import type { Admin } from '../../client/admin/admin.js';
import { hasCode } from '../../support/errors.js';
import { addConnectionFlags, withCluster, type ConnectionFlags } from '../cluster/connection.js';
import type { CommandContext } from '../io/context.js';
import { UsageError } from '../io/exit.js';
import { examples } from '../flags/help.js';
import { showPartialResults } from '../cluster/partial-results.js';
import { withDetails } from '../cluster/topic-details.js';
import { repeatable, nameList, pair, wholeNumber, type NameValue } from '../flags/parsers.js';
import { formatCount } from '../io/format.js';

interface TopicsFlags extends ConnectionFlags {
  topic?: string[];
  internal?: boolean;
  partitions?: number;
  replicationFactor?: number;
  config?: NameValue[];
  deleteConfig?: string[];
  ifNotExists?: boolean;
  ifExists?: boolean;
}

type TopicsAction = (
  admin: Admin,
  names: string[],
  flags: TopicsFlags,
  context: CommandContext,
) => Promise<void>;

/** Adds `klamm topics` and its subcommands: list, describe, create, alter and delete. */
export function addTopics(program: Command, context: CommandContext): void {
  const topics = program
    .command('topics')
    .description('list, describe, create, alter and delete topics')
    .addHelpText(
      'after',
      examples(
        'klamm topics',
        'klamm topics create orders --partitions 6 --config retention.ms=86400000',
        'klamm topics describe orders',
        'klamm topics alter orders --partitions 12',
        'klamm topics --bootstrap-server kafka:9092 --delete --topic orders',
      ),
    );

  const add = (
    name: string,
    description: string,
    action: TopicsAction,
    addFlags = (command: Command) => command,
  ): void => {
    const command = topics.command(name, { isDefault: name === 'list' }).description(description);

    if (name !== 'list')
      command.argument('[topics...]').option('-t, --topic <name>', 'another way to name a topic', nameList);

    addConnectionFlags(addFlags(command)).action(() => {
      const flags = command.opts<TopicsFlags>();
      const names = command.args.reduce((all, text) => nameList(text, all), flags.topic ?? []);

      if (names.length === 0 && name !== 'list' && name !== 'describe') {
        throw new UsageError(`Name a topic, as in "klamm topics ${name} orders".`);
      }

      return withCluster(flags, context, ({ kafka }) => action(kafka.admin, names, flags, context));
    });
  };

  add('list', 'print the names of all topics', list, (command) =>
    command.option('--internal', "list Kafka's own topics too"),
  );
  add('describe', 'print the partitions, offsets and configs of some topics, or of all', describe);

  add('create', 'create topics', create, (command) =>
    command
      .option('--partitions <count>', "the default is the broker's", wholeNumber(1))
      .option('--replication-factor <count>', "the default is the broker's", wholeNumber(1, 0x7fff))
      .option('--config <name=value>', 'a config of the topic; may be repeated', repeatable(pair))
      .option('--if-not-exists', 'leave a topic that exists as it is'),
  );

  add('alter', 'add partitions, or change configs', alter, (command) =>
    command
      .option('--partitions <count>', 'how many in all; keys will go to other partitions', wholeNumber(1))
      .option('--config <name=value>', 'a config to set; may be repeated', repeatable(pair))
      .option('--delete-config <name>', "a config that goes back to the broker's default", nameList),
  );

  add('delete', 'delete topics with their records', remove, (command) =>
    command.option('--if-exists', 'pass over a topic that does not exist'),
  );
}

const list: TopicsAction = async (admin, _names, { internal, json }, { stdout, signal }) => {
  const names = await admin.listTopics({ includeInternal: internal, signal });
  await (json ? stdout.json(names) : stdout.lines(names));
};

const describe: TopicsAction = async (admin, names, { json }, { stdout, signal }) => {
  const wanted = names.length > 0 ? names : await admin.listTopics({ signal });

  await showPartialResults(admin.describeTopics(wanted, { signal }), async (topics) => {
    const details = await withDetails(admin, topics, signal);
    if (json) return stdout.json(details);

    for (const [at, { name, configs, partitions }] of details.entries()) {
      const settings = Object.entries(configs ?? {}).map(([key, value]) => `  ${key}=${value ?? '(hidden)'}`);

      await stdout.lines([
        ...(at > 0 ? [''] : []),
        `${name}: ${formatCount(partitions.length, 'partition')}`,
        ...settings,
      ]);
      await stdout.table(
        ['PARTITION', 'LEADER', 'REPLICAS', 'ISR', 'START', 'END'],
        partitions.map((it) => [
          it.partition,
          it.leader,
          it.replicas.join(),
          it.isr.join(),
          it.start,
          it.end,
        ]),
      );
    }
  });
};

const create: TopicsAction = (admin, names, flags, { stdout, signal }) => {
  const { partitions, replicationFactor, config = [], ifNotExists, json } = flags;
  const topics = names.map((name) => ({
    name,
    partitions,
    replicationFactor,
    configs: Object.fromEntries(config),
  }));
  const verb = ifNotExists ? 'There is a' : 'Created';

  return showPartialResults(admin.createTopics(topics, { ifNotExists, signal }), (created) =>
    json
      ? stdout.json(created)
      : stdout.lines(
          created.map(
            (it) => `${verb} topic ${it.name} with ${formatCount(it.partitions.length, 'partition')}.`,
          ),
        ),
  );
};

const alter: TopicsAction = async (
  admin,
  names,
  { partitions, config, deleteConfig, json },
  { stdout, signal },
) => {
  if (!partitions && !config && !deleteConfig)
    throw new UsageError('Say what to change, with --partitions, --config or --delete-config.');

  // Configs are changed first. Added partitions cannot be removed, so none are added if the broker rejects a config.
  if (config ?? deleteConfig) {
    const change = {
      type: 'topic' as const,
      set: config && Object.fromEntries(config),
      delete: deleteConfig,
    };

    await showPartialResults(
      admin.alterConfigs(
        names.map((name) => ({ ...change, name })),
        { signal },
      ),
      async (changed) => {
        if (!json) await stdout.lines(changed.map(({ name }) => `Changed the configs of topic ${name}.`));
      },
    );
  }

  if (partitions) {
    await showPartialResults(
      admin.createPartitions(
        names.map((name) => ({ name, partitions })),
        { signal },
      ),
      async (grown) => {
        if (!json)
          await stdout.lines(grown.map(({ name }) => `Topic ${name} has ${partitions} partitions now.`));
      },
    );
  }

  if (json)
    await stdout.json(await withDetails(admin, await admin.describeTopics(names, { signal }), signal));
};

const remove: TopicsAction = async (admin, names, { ifExists, json }, { stdout, signal }) => {
  const call = admin.deleteTopics(names, { signal });

  await showPartialResults(
    call,
    (deleted) =>
      json ? stdout.json(deleted) : stdout.lines(deleted.map((name) => `Deleted topic ${name}.`)),
    (error) => ifExists === true && hasCode(error, 'UNKNOWN_TOPIC_OR_PARTITION'),
  );
};

import { ConfigError, KafkaError } from '../../support/errors.js';
import { CreatePartitions, CreateTopics, DeleteTopics } from '../../protocol/apis/index.js';
import { ErrorCode } from '../../protocol/error-codes.js';
import { ZERO_UUID } from '../../protocol/schema/index.js';
import { ignore } from '../../support/async.js';
import { aBoolean, anInteger, aString, required, type Rules } from '../../support/options.js';
import { aListOf, aReplicaList, checkItems, checkTopicNames } from './checks.js';
import { checkConfigValues, someConfigs, withoutSecrets } from './config-values.js';
import type { AdminContext, AdminOptions } from './context.js';
import { errorOf, indexBy, unwrap } from './item-results.js';
import type { TopicDescription } from './topic-descriptions.js';
import { everyTopic, fetchTopicViews } from './topic-views.js';
import { createAndAwaitWritable } from './await-writable.js';

export type { ListTopicsOptions, PartitionDescription, TopicDescription } from './topic-descriptions.js';

/** A topic to create. */
export interface NewTopic {
  /** Up to 249 ASCII letters, digits, dots, underscores and hyphens. */
  readonly name: string;
  /** The default is the broker's `num.partitions`, or 1 before Kafka 2.4. */
  readonly partitions?: number;
  /** The default is the broker's `default.replication.factor`, or 1 before Kafka 2.4. */
  readonly replicationFactor?: number;
  /**
   * The broker ids for each partition, preferred leader first. Use it instead of `partitions` and `replicationFactor`.
   */
  readonly replicas?: readonly (readonly number[])[];
  /** Topic configs under Kafka's own names, such as `{ 'cleanup.policy': 'compact' }`. */
  readonly configs?: Readonly<Record<string, string | number | bigint | boolean>>;
}

/** The options of `createTopics`. */
export interface CreateTopicsOptions extends AdminOptions {
  /** Treats a topic that already exists as a success, and leaves it unchanged. */
  ifNotExists?: boolean;
}

/** A topic and its new number of partitions. */
export interface PartitionCount {
  /** The topic's name. */
  readonly name: string;
  /** The total number of partitions, including the existing ones. */
  readonly partitions: number;
}

const BROKER_DEFAULT = -1;
const FIRST_VERSION_WITH_DEFAULTS = 4;

const NEW_TOPIC_RULES: Rules<NewTopic> = {
  name: required(aString),
  partitions: anInteger(1),
  replicationFactor: anInteger(1, 0x7fff),
  replicas: aListOf('distinct broker ids for each partition, as in [[1, 2], [2, 1]]', aReplicaList, {
    min: 1,
  }),
  configs: someConfigs,
};

const COUNT_RULES: Rules<PartitionCount> = { name: required(aString), partitions: required(anInteger(1)) };

export function checkNewTopics(owner: string, topics: readonly NewTopic[]): void {
  checkItems(owner, topics, NEW_TOPIC_RULES);
  checkTopicNames(owner, topics.map(nameOf));

  for (const { name, partitions, replicationFactor, replicas, configs = {} } of topics) {
    checkConfigValues(`topic ${name}`, configs);

    if (replicas && (partitions ?? replicationFactor) !== undefined) {
      throw new ConfigError(
        `The replicas of topic ${name} already say how many there are. Leave out partitions and replicationFactor.`,
      );
    }
  }
}

export async function createTopics(
  context: AdminContext,
  topics: readonly NewTopic[],
  options: CreateTopicsOptions,
): Promise<TopicDescription[]> {
  checkNewTopics('createTopics()', topics);
  const call = context.begin('createTopics()', 'create topics', options, { ifNotExists: aBoolean });

  return createAndAwaitWritable(call, topics, async (pending) => {
    const connection = await call.controller();
    const hasDefaults = connection.versions.choose(CreateTopics) >= FIRST_VERSION_WITH_DEFAULTS;

    const response = await connection.send(CreateTopics, {
      timeoutMs: call.brokerTimeoutMs,
      topics: pending.map(({ name, partitions, replicationFactor, replicas, configs = {} }) => ({
        name,
        numPartitions: partitions ?? (replicas || hasDefaults ? BROKER_DEFAULT : 1),
        replicationFactor: replicationFactor ?? (replicas || hasDefaults ? BROKER_DEFAULT : 1),
        assignments: (replicas ?? []).map((brokerIds, partitionIndex) => ({ partitionIndex, brokerIds })),
        configs: Object.entries(configs).map(([key, value]) => ({ name: key, value: String(value) })),
      })),
    });

    const resultByName = indexBy(response.topics, nameOf);
    const existing = response.topics.filter(({ errorCode }) => errorCode === ErrorCode.TOPIC_ALREADY_EXISTS);
    const views = await fetchTopicViews(connection, existing.map(nameOf)).catch(ignore);

    return pending.map(({ name, replicas, partitions = replicas?.length ?? 1, configs = {} }) => {
      const result = resultByName.get(name);

      // Under ZooKeeper, a deleted topic's name stays reserved for a while after it has left the brokers' metadata.
      if (views?.get(name)?.errorCode === ErrorCode.UNKNOWN_TOPIC_OR_PARTITION) {
        const message = `Could not create topic ${name}: one of that name is still being deleted, or created.`;
        return new KafkaError('TOPIC_ALREADY_EXISTS', message, { retriable: true });
      }

      if (options.ifNotExists && result?.errorCode === ErrorCode.TOPIC_ALREADY_EXISTS) {
        return { name, partitions: 1, isApplied: false };
      }

      const error = errorOf(withoutSecrets(result, Object.entries(configs)), `create topic ${name}`);
      return error ?? { name, partitions: Math.max(partitions, result!.numPartitions), isApplied: true };
    });
  });
}

export async function createPartitions(
  context: AdminContext,
  topics: readonly PartitionCount[],
  options: AdminOptions,
): Promise<TopicDescription[]> {
  checkItems('createPartitions()', topics, COUNT_RULES);
  checkTopicNames('createPartitions()', topics.map(nameOf));
  const call = context.begin('createPartitions()', 'add partitions', options);

  return createAndAwaitWritable(call, topics, async (pending) => {
    const connection = await call.controller();
    const { results } = await connection.send(CreatePartitions, {
      topics: pending.map(({ name, partitions }) => ({ name, count: partitions, assignments: null })),
      timeoutMs: call.brokerTimeoutMs,
      validateOnly: false,
    });

    const resultByName = indexBy(results, nameOf);

    return pending.map(
      ({ name, partitions }) =>
        errorOf(resultByName.get(name), `add partitions to ${name}`) ?? { name, partitions, isApplied: true },
    );
  });
}

export async function deleteTopics(
  context: AdminContext,
  names: readonly string[],
  options: AdminOptions,
): Promise<string[]> {
  checkTopicNames('deleteTopics()', names);
  const call = context.begin('deleteTopics()', 'delete topics', options);
  const ids = new Map<string | null, string>();

  const itemResults = await call.settleEach(names, async (pending) => {
    const connection = await call.controller();
    const { responses } = await connection.send(DeleteTopics, {
      topicNames: pending,
      topics: pending.map((name) => ({ name })),
      timeoutMs: call.brokerTimeoutMs,
    });

    const resultByName = indexBy(responses, ({ name }) => name);
    for (const { name, topicId } of responses) if (topicId !== ZERO_UUID) ids.set(name, topicId);

    return pending.map((name) => errorOf(resultByName.get(name), `delete topic ${name}`) ?? name);
  });

  // A producer may auto-create the topic again at once. Then only a new topic id shows that the old one is gone.
  await call.waitUntilVisible(itemResults, (deleted, connection) =>
    everyTopic(
      connection,
      deleted,
      (name) => name,
      ({ errorCode, topicId }, name) =>
        errorCode === ErrorCode.UNKNOWN_TOPIC_OR_PARTITION || topicId !== (ids.get(name) ?? topicId),
    ),
  );

  call.cluster.metadata.refresh(names).catch(ignore);
  return unwrap(itemResults);
}

function nameOf({ name }: { readonly name: string }): string {
  return name;
}

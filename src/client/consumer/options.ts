import { ConfigError, type KafkaError } from '../../support/errors.js';
import { aDeserializer, type Deserializer } from '../../serde/serde.js';
import type { Log } from '../../support/log.js';
import { aBoolean, aFunction, anArray, anInteger, aString, checkOptions } from '../../support/options.js';
import {
  either,
  isObject,
  oneOf,
  rule,
  unknownName,
  withDefaults,
  type Rules,
} from '../../support/options.js';
import type { IsolationLevel } from '../cluster/list-offsets.js';
import { BUILT_IN_ASSIGNORS, type Assignor, type AssignorName } from '../group/assignors/index.js';
import { aName, CLIENT_RULES, type ClientOptions, type ClientSettings } from '../common/options.js';
import type { TopicPartition } from '../common/topic-partition.js';
import type { PartitionSelection } from './partition-selection.js';

/** Describes records that a consumer will never see, or that it has read and the log no longer has. */
export interface DataLoss extends TopicPartition {
  /**
   * `'truncated'`: a new leader lacks records that were read. `'out-of-range'`: the offset is not in the log, most
   * often because retention has deleted it.
   */
  readonly reason: 'truncated' | 'out-of-range';
  /** The consumer's position before the loss. */
  readonly offset: bigint;
  /** The offset at which it continues. */
  readonly resumedAt: bigint;
}

/** The options that consumers and listeners have in common. */
export interface ReadOptions extends ClientOptions {
  /**
   * The topics to read: an array, or names separated by commas. Set one of `topics`, `topicPattern` and
   * `topicPartitions`.
   */
  topics?: string | readonly string[];
  /**
   * Reads all topics that match. A string must match the whole name, as in Java. A RegExp matches as its `test` method
   * does.
   */
  topicPattern?: string | RegExp;
  /** Reads these partitions without joining a group. With a `groupId`, offsets are still committed. */
  topicPartitions?: readonly PartitionSelection[];
  /** The consumer group. Its members share the partitions, and offsets are committed under its id. */
  groupId?: string;
  /** Makes the member static: it can restart within its session timeout without a rebalance. */
  groupInstanceId?: string;
  /** The group protocol. `'consumer'` is KIP-848, and needs Kafka 4.0. The default is `'classic'`. */
  groupProtocol?: 'classic' | 'consumer';
  /**
   * The classic protocol's partition assignors, in order of preference. The default is `['range',
   * 'cooperative-sticky']`.
   */
  assignors?: readonly (AssignorName | Assignor)[];
  /** For KIP-848: the broker's assignor, such as `'uniform'` or `'range'`. */
  groupRemoteAssignor?: string;
  /**
   * Where to start when a partition has no committed offset, or one that is out of range. The default is `'latest'`, so
   * a new group skips existing records.
   */
  autoOffsetReset?: 'earliest' | 'latest' | 'none';
  /**
   * Whether records of open and aborted transactions are hidden. The default is `'read_committed'`, which hides them.
   */
  isolationLevel?: IsolationLevel;
  /**
   * For the classic protocol: how long the coordinator waits for a heartbeat before it removes the member. The default
   * is 45,000.
   */
  sessionTimeoutMs?: number;
  /**
   * For the classic protocol: the time between heartbeats. The default is 3,000, or a third of the session timeout if
   * that is less.
   */
  heartbeatIntervalMs?: number;
  /** How long processing one record or batch may take before the member leaves its group. The default is 300,000. */
  maxPollIntervalMs?: number;
  /** The most records in one batch, and the most that are delivered in a row from one partition. The default is 500. */
  maxPollRecords?: number;
  /** How many bytes a broker gathers before it responds to a fetch. The default is 1. */
  fetchMinBytes?: number;
  /** How long a broker waits for `fetchMinBytes`. The default is 500. */
  fetchMaxWaitMs?: number;
  /** The most bytes in a fetch response. A larger record batch is still returned whole. The default is 50 MiB. */
  fetchMaxBytes?: number;
  /**
   * The most bytes for one partition in a fetch response. A larger record batch is still returned whole. The default is
   * 1 MiB.
   */
  maxPartitionFetchBytes?: number;
  /** How many bytes to fetch ahead, over all partitions. The default is 16 MiB. */
  maxPrefetchBytes?: number;
  /** The most bytes that one record batch may decompress to. The default is 256 MiB. */
  maxDecompressedBytes?: number;
  /** The most records and headers, counted together, in one stored record batch. The default is 1,000,000. */
  maxBatchElements?: number;
  /** Whether each record batch's checksum is verified. The default is true. */
  checkCrcs?: boolean;
  /** The rack that this client runs in, for rack-aware assignment and for fetching from a nearby replica. */
  clientRack?: string;
  /** Whether to let a broker with `auto.create.topics.enable` create a missing topic. The default is true. */
  allowAutoCreateTopics?: boolean;
  /** Called when records were truncated from the log, or deleted before they were read. A warning is logged too. */
  onDataLoss?: (loss: DataLoss) => void;
}

/** A callback that runs during a rebalance. If it returns a promise, the rebalance waits for it. */
export type RebalanceHook = (partitions: TopicPartition[]) => unknown;

/** The options of `kafka.consumer()`. */
export interface ConsumerOptions<Key = Buffer, Value = Buffer> extends ReadOptions {
  /** The deserializer for keys. Without one, keys are Buffers. */
  key?: Deserializer<Key>;
  /** The deserializer for values. Without one, values are Buffers. */
  value?: Deserializer<Value>;
  /** Whether finished records are committed in the background, at a rebalance and on closing. The default is true. */
  enableAutoCommit?: boolean;
  /** The time between background commits. The default is 5,000. */
  autoCommitIntervalMs?: number;
  /** Called with newly assigned partitions, before any of them is read. A seek made here decides where they start. */
  onPartitionsAssigned?: RebalanceHook;
  /** Called before partitions are revoked, while their offsets can still be committed. */
  onPartitionsRevoked?: RebalanceHook;
  /**
   * Called when partitions were lost because the group removed this member. Their offsets can no longer be committed.
   */
  onPartitionsLost?: RebalanceHook;
  /**
   * Receives the errors that concern one topic or partition, which otherwise end the loop. The other partitions
   * continue, and the failed one is retried.
   */
  onError?: (error: KafkaError) => unknown;
}

const MIB = 1024 * 1024;

const DEFAULTS = {
  groupProtocol: 'classic' as 'classic' | 'consumer',
  autoOffsetReset: 'latest' as 'earliest' | 'latest' | 'none',
  isolationLevel: 'read_committed' as IsolationLevel,
  sessionTimeoutMs: 45_000,
  maxPollIntervalMs: 300_000,
  maxPollRecords: 500,
  fetchMinBytes: 1,
  fetchMaxWaitMs: 500,
  fetchMaxBytes: 50 * MIB,
  maxPartitionFetchBytes: MIB,
  maxPrefetchBytes: 16 * MIB,
  maxDecompressedBytes: 256 * MIB,
  maxBatchElements: 1_000_000,
  checkCrcs: true,
  allowAutoCreateTopics: true,
};

const CLASSIC_ONLY = ['assignors', 'sessionTimeoutMs', 'heartbeatIntervalMs'] as const;

export const READ_RULES: Rules<ReadOptions> = {
  ...CLIENT_RULES,
  topics: either(aString, anArray),
  topicPattern: rule('a RegExp or a string', (value) => value instanceof RegExp || aString.accepts(value)),
  topicPartitions: anArray,
  groupId: aName,
  groupInstanceId: aName,
  groupProtocol: oneOf('classic', 'consumer'),
  assignors: rule('an array of at least one assignor', (value) => Array.isArray(value) && value.length > 0),
  groupRemoteAssignor: aName,
  autoOffsetReset: oneOf('earliest', 'latest', 'none'),
  isolationLevel: oneOf('read_committed', 'read_uncommitted'),
  sessionTimeoutMs: anInteger(1),
  heartbeatIntervalMs: anInteger(1),
  maxPollIntervalMs: anInteger(1),
  maxPollRecords: anInteger(1),
  fetchMinBytes: anInteger(),
  fetchMaxWaitMs: anInteger(),
  fetchMaxBytes: anInteger(1),
  maxPartitionFetchBytes: anInteger(1),
  maxPrefetchBytes: anInteger(1),
  maxDecompressedBytes: anInteger(1),
  maxBatchElements: anInteger(1),
  checkCrcs: aBoolean,
  clientRack: aName,
  allowAutoCreateTopics: aBoolean,
  onDataLoss: aFunction,
};

export const CONSUMER_RULES: Rules<ConsumerOptions> = {
  ...READ_RULES,
  key: aDeserializer,
  value: aDeserializer,
  enableAutoCommit: aBoolean,
  autoCommitIntervalMs: anInteger(1),
  onPartitionsAssigned: aFunction,
  onPartitionsRevoked: aFunction,
  onPartitionsLost: aFunction,
  onError: aFunction,
};

export type ReadSettings = ClientSettings &
  Readonly<typeof DEFAULTS> &
  Readonly<Omit<ReadOptions, keyof typeof DEFAULTS | keyof ClientOptions | 'assignors'>> & {
    readonly assignors: readonly Assignor[];
    readonly heartbeatIntervalMs: number;
    /** Selects the topics in place of `topicPattern`. The client applies it, under either group protocol. */
    readonly topicMatcher?: { test(topic: string): boolean } | undefined;
  };

export function checkConsumerOptions(options: ConsumerOptions<unknown, unknown>): void {
  checkOptions('kafka.consumer()', options, CONSUMER_RULES);

  if (options.enableAutoCommit && options.groupId === undefined) {
    throw new ConfigError('enableAutoCommit needs a groupId to commit for.');
  }
}

/** Validates the options and fills in defaults. `owner` names the method or the listener in error messages. */
export function toReadSettings(
  owner: string,
  { settings: client, log }: { settings: ClientSettings; log: Log },
  options: ReadOptions,
): ReadSettings {
  const settings = withDefaults({ ...client, ...DEFAULTS }, options);
  const { sessionTimeoutMs, assignors = ['range', 'cooperative-sticky'] } = settings;
  const { heartbeatIntervalMs = Math.min(3000, Math.ceil(sessionTimeoutMs / 3)) } = settings;

  checkSources(owner, options);

  if (settings.groupProtocol === 'consumer') {
    const unused = CLASSIC_ONLY.filter((name) => options[name] !== undefined);
    if (unused.length > 0)
      log.warn(`${owner} ignores ${unused.join(', ')}: under KIP-848 the broker decides.`);
  } else if (options.groupRemoteAssignor !== undefined) {
    throw new ConfigError(
      `groupRemoteAssignor needs groupProtocol: 'consumer' in ${owner}. Otherwise use assignors.`,
    );
  } else if (heartbeatIntervalMs >= sessionTimeoutMs) {
    throw new ConfigError(
      `${owner} would time out between heartbeats. Set heartbeatIntervalMs below sessionTimeoutMs.`,
    );
  }

  return { ...settings, heartbeatIntervalMs, assignors: assignors.map(toAssignor) };
}

function checkSources(owner: string, options: ReadOptions): void {
  const given = (['topics', 'topicPattern', 'topicPartitions'] as const).filter(
    (name) => options[name] !== undefined,
  );

  if (given.length !== 1) {
    const got = given.length === 0 ? 'none' : given.join(' and ');
    throw new ConfigError(
      `${owner} needs exactly one of topics, topicPattern and topicPartitions, but got ${got}.`,
    );
  }

  if (options.groupId === undefined && options.topicPartitions === undefined) {
    throw new ConfigError(
      `${owner} needs a groupId to share ${given[0]} in. Without a group, use topicPartitions.`,
    );
  }
}

function toAssignor(choice: AssignorName | Assignor): Assignor {
  if (typeof choice === 'string') {
    if (Object.hasOwn(BUILT_IN_ASSIGNORS, choice)) return BUILT_IN_ASSIGNORS[choice];
    throw unknownName('There is no assignor', choice, Object.keys(BUILT_IN_ASSIGNORS));
  }

  if (isObject(choice) && aName.accepts(choice.name) && typeof choice.assign === 'function') return choice;
  throw new ConfigError(
    "An assignor is a name such as 'range', or an object with a name and an assign function.",
  );
}

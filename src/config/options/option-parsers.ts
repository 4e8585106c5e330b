/**
 * For each of klamm's options, the parser for its config key. `readOptions` applies these tables.
 *
 * The key is the option's name in any spelling, such as `linger.ms` for `lingerMs`, unless a pair `[key, parser]` names
 * another.
 */
import type { ConsumerOptions, ReadOptions } from '../../client/consumer/options.js';
import type { AssignorName } from '../../client/group/assignors/index.js';
import { parseBootstrapServers } from '../../client/network/address.js';
import type { ClientOptions, KafkaOptions } from '../../client/common/options.js';
import type { ProducerOptions } from '../../client/producer/options.js';
import type { RetryOptions } from '../../listener/options/retry-options.js';
import type { ListenerDefaults } from '../../listener/options/listener-options.js';
import { COMPRESSION_TYPES } from '../../protocol/records/compression/index.js';
import { invalidValue } from '../settings/settings.js';
import { splitList } from '../sources/property.js';
import {
  boolean,
  choice,
  duration,
  MAX_DURATION_MS,
  number,
  simpleName,
  size,
  text,
} from './value-parsers.js';
import type { SettingParser, OptionParsers } from './value-parsers.js';

const ASSIGNORS = new Map<string, AssignorName>([
  ['RangeAssignor', 'range'],
  ['RoundRobinAssignor', 'roundrobin'],
  ['StickyAssignor', 'sticky'],
  ['CooperativeStickyAssignor', 'cooperative-sticky'],
]);

const assignors: SettingParser<AssignorName[]> = (setting) =>
  splitList(setting.value).map((value) => {
    const found = [...ASSIGNORS].find(([java, name]) => java === simpleName(value) || name === value);
    if (found) return found[1];
    throw invalidValue({ ...setting, value }, `among ${[...ASSIGNORS.keys()].join(', ')}`);
  });

const addresses: SettingParser<string> = (setting) => {
  try {
    parseBootstrapServers(setting.value);
    return setting.value;
  } catch {
    throw invalidValue(setting, 'addresses such as a:9092,b:9092, without a user or password');
  }
};

/** Parses a duration, and raises 0 to 1 ms. Java allows 0 for these keys, but klamm's options do not. */
const positiveDuration: SettingParser<number> = (setting) => Math.max(1, duration(setting));

export const CLIENT_PARSERS: OptionParsers<ClientOptions> = {
  clientId: text,
  requestTimeoutMs: duration,
  defaultApiTimeoutMs: duration,
  retryBackoffMs: positiveDuration,
  retryBackoffMaxMs: positiveDuration,
  metadataMaxAgeMs: positiveDuration,
};

export const CONNECTION_PARSERS: OptionParsers<KafkaOptions> = {
  bootstrapServers: addresses,
  reconnectBackoffMs: positiveDuration,
  reconnectBackoffMaxMs: positiveDuration,
  socketConnectionSetupTimeoutMs: duration,
  socketConnectionSetupTimeoutMaxMs: duration,
  connectionsMaxIdleMs: (setting) => (setting.value === '-1' ? MAX_DURATION_MS : duration(setting)),
  maxResponseBytes: size,
  maxResponseElements: number,
};

export const PRODUCER_PARSERS: OptionParsers<ProducerOptions> = {
  acks: choice<'all' | -1 | 1 | 0>('all', -1, 1, 0),
  enableIdempotence: boolean,
  compressionType: choice(...COMPRESSION_TYPES),
  lingerMs: duration,
  batchSize: size,
  bufferMemory: size,
  maxWaitingBytes: size,
  metadataMaxIdleMs: positiveDuration,
  maxBlockMs: duration,
  deliveryTimeoutMs: duration,
  retries: number,
  maxInFlightRequestsPerConnection: number,
  maxRequestSize: size,
  allowAutoCreateTopics: boolean,
  transactionalId: text,
  transactionTimeoutMs: duration,
};

export const READ_PARSERS: OptionParsers<ReadOptions> = {
  groupId: text,
  groupInstanceId: text,
  groupProtocol: choice('classic', 'consumer'),
  assignors: ['partition.assignment.strategy', assignors],
  groupRemoteAssignor: text,
  autoOffsetReset: choice('earliest', 'latest', 'none'),
  isolationLevel: choice('read_committed', 'read_uncommitted'),
  sessionTimeoutMs: duration,
  heartbeatIntervalMs: duration,
  maxPollIntervalMs: duration,
  maxPollRecords: number,
  fetchMinBytes: size,
  fetchMaxWaitMs: duration,
  fetchMaxBytes: size,
  maxPartitionFetchBytes: size,
  maxPrefetchBytes: size,
  maxDecompressedBytes: size,
  maxBatchElements: number,
  checkCrcs: boolean,
  clientRack: text,
  allowAutoCreateTopics: boolean,
};

export const COMMIT_PARSERS: OptionParsers<ConsumerOptions> = {
  enableAutoCommit: boolean,
  autoCommitIntervalMs: positiveDuration,
};

export const LISTENER_PARSERS: OptionParsers<ListenerDefaults> = {
  ackMode: choice('record', 'batch', 'time', 'count', 'countTime', 'manual', 'manualImmediate'),
  ackTimeMs: ['ack-time', duration],
  ackCount: number,
  concurrency: number,
  clientIdPrefix: ['client-id', text],
  idleEventIntervalMs: ['idle-event-interval', duration],
  missingTopicsFatal: boolean,
  autoStartup: boolean,
};

export const RETRY_TOPIC_PARSERS: OptionParsers<RetryOptions> = {
  attempts: number,
  delayMs: ['delay', duration],
  multiplier: number,
  maxDelayMs: ['max-delay', duration],
};

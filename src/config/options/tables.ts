/** The keys that are an option under another spelling. */
import type { ConsumerOptions, ReadOptions } from '../../client/consumer/options.js';
import type { AssignorName } from '../../client/group/assignors/index.js';
import { parseBootstrapServers } from '../../client/network/address.js';
import type { ClientOptions, KafkaOptions } from '../../client/common/options.js';
import type { ProducerOptions } from '../../client/producer/options.js';
import type { RetryOptions } from '../../listener/options/retry-options.js';
import type { ListenerDefaults } from '../../listener/options/listener-options.js';
import { COMPRESSION_TYPES } from '../../protocol/records/compression/index.js';
import { badValue } from '../settings.js';
import { splitList } from '../sources/entry.js';
import { boolean, choice, duration, FOR_EVER_MS, number, simpleName, size, text } from './values.js';
import type { Parser, Parsers } from './values.js';

const ASSIGNORS = new Map<string, AssignorName>([
  ['RangeAssignor', 'range'],
  ['RoundRobinAssignor', 'roundrobin'],
  ['StickyAssignor', 'sticky'],
  ['CooperativeStickyAssignor', 'cooperative-sticky'],
]);

const assignors: Parser<AssignorName[]> = (setting) =>
  splitList(setting.value).map((value) => {
    const found = [...ASSIGNORS].find(([java, name]) => java === simpleName(value) || name === value);
    if (found) return found[1];
    throw badValue({ ...setting, value }, `among ${[...ASSIGNORS.keys()].join(', ')}`);
  });

const addresses: Parser<string> = (setting) => {
  try {
    parseBootstrapServers(setting.value);
    return setting.value;
  } catch {
    throw badValue(setting, 'addresses such as a:9092,b:9092, without a user or password');
  }
};

/** Java allows no pause at all, and klamm's shortest is 1 ms. */
const pause: Parser<number> = (setting) => Math.max(1, duration(setting));

export const CLIENT: Parsers<ClientOptions> = {
  clientId: text,
  requestTimeoutMs: duration,
  defaultApiTimeoutMs: duration,
  retryBackoffMs: pause,
  retryBackoffMaxMs: pause,
  metadataMaxAgeMs: pause,
};

export const CONNECTION: Parsers<KafkaOptions> = {
  bootstrapServers: addresses,
  reconnectBackoffMs: pause,
  reconnectBackoffMaxMs: pause,
  socketConnectionSetupTimeoutMs: duration,
  socketConnectionSetupTimeoutMaxMs: duration,
  connectionsMaxIdleMs: (setting) => (setting.value === '-1' ? FOR_EVER_MS : duration(setting)),
  maxResponseBytes: size,
  maxResponseElements: number,
};

export const PRODUCER: Parsers<ProducerOptions> = {
  acks: choice<'all' | -1 | 1 | 0>('all', -1, 1, 0),
  enableIdempotence: boolean,
  compressionType: choice(...COMPRESSION_TYPES),
  lingerMs: duration,
  batchSize: size,
  bufferMemory: size,
  maxWaitingBytes: size,
  metadataMaxIdleMs: pause,
  maxBlockMs: duration,
  deliveryTimeoutMs: duration,
  retries: number,
  maxInFlightRequestsPerConnection: number,
  maxRequestSize: size,
  allowAutoCreateTopics: boolean,
  transactionalId: text,
  transactionTimeoutMs: duration,
};

export const READING: Parsers<ReadOptions> = {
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

export const COMMITTING: Parsers<ConsumerOptions> = {
  enableAutoCommit: boolean,
  autoCommitIntervalMs: pause,
};

export const LISTENER: Parsers<ListenerDefaults> = {
  ackMode: choice('record', 'batch', 'time', 'count', 'countTime', 'manual', 'manualImmediate'),
  ackTimeMs: ['ack-time', duration],
  ackCount: number,
  concurrency: number,
  clientIdPrefix: ['client-id', text],
  idleEventIntervalMs: ['idle-event-interval', duration],
  missingTopicsFatal: boolean,
  autoStartup: boolean,
};

export const RETRY_TOPICS: Parsers<RetryOptions> = {
  attempts: number,
  delayMs: ['delay', duration],
  multiplier: number,
  maxDelayMs: ['max-delay', duration],
};

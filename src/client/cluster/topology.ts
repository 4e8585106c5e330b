import { isDeepStrictEqual } from 'node:util';
import type { Metadata } from '../../protocol/apis/index.js';
import { BrokerError, retriableBrokerError } from '../../protocol/broker-error.js';
import { ErrorCode, hasTrait } from '../../protocol/error-codes.js';
import { ZERO_UUID, type ResponseOf } from '../../protocol/schema/index.js';
import type { AdvertisedBroker } from '../common/options.js';
import type { TopicPartition } from '../common/topic-partition.js';

export const NO_LEADER = -1;
export const UNKNOWN_EPOCH = -1;

/** Before this version of Metadata, a broker could report a stale leader epoch during a reassignment. */
const RELIABLE_EPOCHS_FROM = 9;

export interface Broker extends AdvertisedBroker {
  readonly rack: string | null;
}

export interface PartitionState {
  readonly partition: number;
  readonly errorCode: number;
  readonly leader: number;
  readonly leaderEpoch: number;
  readonly replicas: readonly number[];
  readonly isr: readonly number[];
}

export interface TopicState {
  readonly name: string;
  /** `ZERO_UUID` before Kafka 2.8. */
  readonly id: string;
  readonly isInternal: boolean;
  readonly errorCode: number;
  /** Indexed by partition number. Empty if the topic has an error. */
  readonly partitions: PartitionState[];
}

type MetadataResponse = ResponseOf<typeof Metadata>;

/** The client's cache of cluster metadata: brokers, topics and partition leaders. `MetadataRefresher` updates it. */
export class Topology {
  clusterId: string | null = null;
  controllerId = -1;
  brokers = new Map<number, Broker>();
  topics = new Map<string, TopicState>();
  /** Whether `topics` holds all of the cluster's topics, and not only those in use. */
  listsAllTopics = false;

  partition({ topic, partition }: TopicPartition): PartitionState | undefined {
    return this.topics.get(topic)?.partitions[partition];
  }

  /**
   * Replaces the cache with a Metadata response, but keeps any partition whose cached leader epoch is newer.
   *
   * If `only` is set, the request named just those topics, and the others are kept. A topic that such a request finds
   * unchanged keeps the same state object.
   */
  update(response: MetadataResponse, version: number, only?: ReadonlySet<string>): void {
    if (response.clusterId !== this.clusterId) this.retain(new Set());

    const states = response.topics
      .map((topic) => toTopicState(topic, version))
      .map((reported) => {
        const earlier = this.topics.get(reported.name);
        const state = keepingNewerLeaders(reported, earlier);
        return only && isDeepStrictEqual(state, earlier) ? earlier! : state;
      });

    this.clusterId = response.clusterId;
    this.controllerId = response.controllerId;
    this.brokers = new Map(response.brokers.map((broker) => [broker.nodeId, broker]));

    if (only) for (const name of only) this.topics.delete(name);
    else this.topics = new Map();

    for (const state of states) this.topics.set(state.name, state);
  }

  /** Removes all topics except these. */
  retain(names: ReadonlySet<string>): void {
    this.topics = new Map([...this.topics].filter(([name]) => names.has(name)));
    this.listsAllTopics = false;
  }

  /**
   * Applies the new leader that a Produce or Fetch response named (KIP-951). Returns whether it was newer than the
   * cached one.
   */
  applyLeaderHint(
    target: TopicPartition,
    { leaderId, leaderEpoch }: { leaderId: number; leaderEpoch: number },
    endpoints: readonly Broker[],
  ): boolean {
    const known = this.partition(target);
    const broker = endpoints.find(({ nodeId }) => nodeId === leaderId) ?? this.brokers.get(leaderId);
    if (!known || !broker || leaderEpoch <= known.leaderEpoch) return false;

    this.brokers.set(leaderId, broker);
    this.topics.get(target.topic)!.partitions[target.partition] = {
      ...known,
      errorCode: ErrorCode.NONE,
      leader: leaderId,
      leaderEpoch,
    };

    return true;
  }
}

/** Builds the error for a topic's error code in Metadata. It is retriable unless the code is about the topic itself. */
export function topicError(errorCode: number, action: string): BrokerError {
  return hasTrait(errorCode, 'topicRefused')
    ? new BrokerError(errorCode, action)
    : retriableBrokerError(errorCode, action);
}

function toTopicState(topic: MetadataResponse['topics'][number], version: number): TopicState {
  const partitions = topic.partitions
    .map((state) => ({
      partition: state.partitionIndex,
      errorCode: state.errorCode,
      leader: state.leaderId,
      leaderEpoch: version >= RELIABLE_EPOCHS_FROM ? state.leaderEpoch : UNKNOWN_EPOCH,
      replicas: state.replicaNodes,
      isr: state.isrNodes,
    }))
    .sort((a, b) => a.partition - b.partition);

  // A broker that is still loading a new topic may list only some partitions. A wrong partition count would send keys
  // to the wrong partitions, so such a topic is treated as not yet available.
  const isComplete = partitions.every(({ partition }, index) => partition === index);
  const isPending = topic.errorCode === ErrorCode.NONE && (!isComplete || partitions.length === 0);
  const errorCode = isPending ? ErrorCode.LEADER_NOT_AVAILABLE : topic.errorCode;

  return {
    name: topic.name ?? '',
    id: topic.topicId,
    isInternal: topic.isInternal,
    errorCode,
    partitions: errorCode === ErrorCode.NONE ? partitions : [],
  };
}

/** Leader epochs restart when a topic is recreated, so they are compared only if the topic id is the same. */
function keepingNewerLeaders(latest: TopicState, earlier: TopicState | undefined): TopicState {
  if (!earlier || latest.id === ZERO_UUID || latest.id !== earlier.id) return latest;
  if (latest.errorCode !== ErrorCode.NONE) return latest;

  for (const known of earlier.partitions) {
    const reported = latest.partitions[known.partition];
    if (!reported || reported.leaderEpoch < known.leaderEpoch) latest.partitions[known.partition] = known;
  }

  return latest;
}

/** Creates the topics that a cluster starts with, and checks whether they are ready for records. */
import { CreateTopics } from '../../protocol/apis/create-topics.js';
import { ListOffsets } from '../../protocol/apis/list-offsets.js';
import { BrokerError, throwIfError } from '../../protocol/broker-error.js';
import { ErrorCode } from '../../protocol/error-codes.js';
import { Backoff, retry } from '../../support/retry.js';
import type { BrokerAddress } from '../options.js';
import type { ClusterSettings } from '../settings.js';
import { sendRequest, fetchMetadata } from './broker-requests.js';

type BrokerAddresses = ReadonlyMap<number, BrokerAddress>;
type TopicSettings = ClusterSettings['topics'];

/** For each topic, the leaders' node ids by partition index. A partition without a leader has -1. */
type TopicLeaders = { name: string; leaders: number[] }[];

const CREATE_TIMEOUT_MS = 60_000;
const EARLIEST = -2n;

export async function createTopics(brokers: BrokerAddresses, topics: TopicSettings): Promise<void> {
  const request = {
    topics: topics.map(({ name, partitions, replicationFactor, configs }) => ({
      name,
      numPartitions: partitions,
      replicationFactor,
      assignments: [],
      configs: Object.entries(configs).map(([key, value]) => ({ name: key, value })),
    })),
  };

  // With ZooKeeper, only the controller accepts this request, and the brokers may not know yet which one that is.
  const policy = { backoff: new Backoff(20, 200), timeoutMs: CREATE_TIMEOUT_MS, signals: [] };
  const controller = await retry('find the controller', policy, async () => {
    const address = brokers.get((await fetchMetadata(brokers.get(1)!)).controllerId);
    if (!address) throw new BrokerError(ErrorCode.NOT_CONTROLLER, 'create the topics');
    return address;
  });

  const response = await sendRequest(controller, CreateTopics, request, { timeoutMs: CREATE_TIMEOUT_MS });
  for (const { name, errorCode, errorMessage } of response.topics) {
    throwIfError(errorCode, `create topic "${name}"`, errorMessage);
  }
}

/** Whether every broker names the same leader for each partition, and that leader has opened its log. */
export async function areLeadersReady(brokers: BrokerAddresses, topics: TopicSettings): Promise<boolean> {
  const views = await Promise.all([...brokers.values()].map((address) => fetchLeaders(address, topics)));
  const view = views[0]!;

  if (new Set(views.map((each) => JSON.stringify(each))).size > 1) return false;
  if (view.some(({ leaders }) => leaders.some((leader) => leader < 0))) return false;

  const results = await Promise.all([...brokers].map(([id, address]) => isLeaderReady(id, address, view)));
  return results.every(Boolean);
}

async function fetchLeaders(address: BrokerAddress, topics: TopicSettings): Promise<TopicLeaders> {
  const names = topics.map(({ name }) => name);
  const known = new Map((await fetchMetadata(address, names)).topics.map((topic) => [topic.name, topic]));

  return topics.map(({ name, partitions }) => {
    const leaders = Array.from({ length: partitions }, () => -1);
    for (const each of known.get(name)?.partitions ?? []) leaders[each.partitionIndex] = each.leaderId;
    return { name, leaders };
  });
}

/**
 * Whether a broker responds without error for all the partitions that it leads. The metadata lists a leader some time
 * before it accepts requests.
 */
async function isLeaderReady(nodeId: number, address: BrokerAddress, view: TopicLeaders): Promise<boolean> {
  const topics = view.map(({ name, leaders }) => ({
    name,
    partitions: leaders.flatMap((leader, partitionIndex) =>
      leader === nodeId ? [{ partitionIndex, timestamp: EARLIEST }] : [],
    ),
  }));

  const response = await sendRequest(address, ListOffsets, { replicaId: -1, topics });
  return response.topics.every(({ partitions }) =>
    partitions.every(({ errorCode }) => errorCode === ErrorCode.NONE),
  );
}

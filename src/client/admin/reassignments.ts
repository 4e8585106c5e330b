import { AlterPartitionReassignments, ListPartitionReassignments } from '../../protocol/apis/index.js';
import { anArray, anInteger, required } from '../../support/options.js';
import { byTopic, labelOf, toTopicPartition, type TopicPartition } from '../common/topic-partition.js';
import type { AdminCall } from './admin-call.js';
import { aReplicaList } from './checks.js';
import type { AdminContext, AdminOptions } from './context.js';
import { errorOf, throwIfFailed, unwrap, type ItemResult } from './item-results.js';
import { byLabel, checkDistinctTargets, comparePartitions } from './partitions.js';
import { everyPartition } from './topic-views.js';

/** A partition, and the brokers that should hold its replicas. */
export interface ReplicaPlacement extends TopicPartition {
  /** Node ids, preferred leader first. */
  readonly replicas: readonly number[];
}

/** A reassignment in progress. */
export interface Reassignment extends TopicPartition {
  /** All current replicas, both old and new. */
  readonly replicas: readonly number[];
  /** The replicas that are being added. */
  readonly adding: readonly number[];
  /** The replicas that will be removed once the new ones are in sync. */
  readonly removing: readonly number[];
}

const BOUNDS = { needs: ['Partition reassignment', '2.4'] } as const;
const PARTITION_RULES = { partition: required(anInteger()) };

export async function reassignPartitions(
  context: AdminContext,
  placements: readonly ReplicaPlacement[],
  options: AdminOptions,
): Promise<ReplicaPlacement[]> {
  const rules = { ...PARTITION_RULES, replicas: required(aReplicaList) };
  checkDistinctTargets('reassignPartitions()', placements, rules);
  const call = context.begin('reassignPartitions()', 'reassign partitions', options);

  const itemResults = await call.settleEach(placements, (pending) => alter(call, 'reassign', pending));

  await call.waitUntilVisible(itemResults, (moves, connection) =>
    everyPartition(connection, moves, ({ replicaNodes }, { replicas }) =>
      // During a reassignment, Kafka lists the target replicas before those that are being removed.
      replicas.every((nodeId, at) => replicaNodes[at] === nodeId),
    ),
  );

  return unwrap(itemResults);
}

export async function cancelReassignments(
  context: AdminContext,
  partitions: readonly TopicPartition[],
  options: AdminOptions,
): Promise<TopicPartition[]> {
  // Accept the extra properties of listReassignments()'s results, so that those can be passed as they are.
  const rules = { ...PARTITION_RULES, replicas: anArray, adding: anArray, removing: anArray };
  checkDistinctTargets('cancelReassignments()', partitions, rules);
  const call = context.begin('cancelReassignments()', 'cancel reassignments', options);
  const adding = new Map<string, readonly number[]>();

  const itemResults = await call.settleEach(partitions.map(toTopicPartition), async (pending) => {
    for (const move of await fetchReassignments(call)) adding.set(labelOf(move), move.adding);
    return alter(call, 'cancel the reassignment of', pending);
  });

  await call.waitUntilVisible(itemResults, (cancelled, connection) =>
    everyPartition(connection, cancelled, ({ replicaNodes }, partition) =>
      replicaNodes.every((nodeId) => !adding.get(labelOf(partition))?.includes(nodeId)),
    ),
  );

  return unwrap(itemResults);
}

export async function listReassignments(
  context: AdminContext,
  options: AdminOptions,
): Promise<Reassignment[]> {
  const call = context.begin('listReassignments()', 'list reassignments', options);
  return call.retry(() => fetchReassignments(call));
}

/** Sends AlterPartitionReassignments. An item without replicas cancels its partition's reassignment. */
async function alter<Item extends TopicPartition & Partial<ReplicaPlacement>>(
  call: AdminCall,
  verb: string,
  items: Item[],
): Promise<ItemResult<Item>[]> {
  const topics = byTopic(items, (name, entries) => ({
    name,
    partitions: entries.map(({ partition, replicas = null }) => ({ partitionIndex: partition, replicas })),
  }));

  const connection = await call.controller();
  const request = { topics, timeoutMs: call.brokerTimeoutMs };
  const response = await connection.send(AlterPartitionReassignments, request, BOUNDS);
  throwIfFailed(response, `${verb} partitions`);

  const results = byLabel(response.responses);
  return items.map((item) => errorOf(results.get(labelOf(item)), `${verb} ${labelOf(item)}`) ?? item);
}

async function fetchReassignments(call: AdminCall): Promise<Reassignment[]> {
  const connection = await call.controller();
  const response = await connection.send(
    ListPartitionReassignments,
    { timeoutMs: call.brokerTimeoutMs },
    BOUNDS,
  );
  throwIfFailed(response, 'list reassignments');

  return response.topics
    .flatMap(({ name: topic, partitions }) =>
      partitions.map(({ partitionIndex: partition, replicas, addingReplicas, removingReplicas }) => ({
        topic,
        partition,
        replicas,
        adding: addingReplicas,
        removing: removingReplicas,
      })),
    )
    .sort(comparePartitions);
}

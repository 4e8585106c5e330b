import { ErrorCode, hasTrait } from '../../protocol/error-codes.js';
import { ZERO_UUID } from '../../protocol/schema/index.js';
import { aBoolean } from '../../support/options.js';
import { NO_LEADER, topicError, type TopicState } from '../cluster/topology.js';
import type { AdminCall } from './admin-call.js';
import { checkTopicNames } from './checks.js';
import type { AdminContext, AdminOptions } from './context.js';
import { metadataErrorOf, type ItemResult } from './item-results.js';

/** A topic and its partitions. */
export interface TopicDescription {
  /** The topic's name. */
  readonly name: string;
  /** The topic id. Null before Kafka 2.8. */
  readonly id: string | null;
  /** Whether it is one of Kafka's own, such as `__consumer_offsets`. */
  readonly isInternal: boolean;
  /** Sorted by partition number. */
  readonly partitions: readonly PartitionDescription[];
}

/** A partition, with the ids of its leader and replicas. */
export interface PartitionDescription {
  /** The partition's number, from 0. */
  readonly partition: number;
  /** The leader's node id, or null while there is no leader. */
  readonly leader: number | null;
  /** The node ids of all replicas. The first is the preferred leader. */
  readonly replicas: readonly number[];
  /** The replicas that are in sync. */
  readonly isr: readonly number[];
}

/** The options of `listTopics`. */
export interface ListTopicsOptions extends AdminOptions {
  /** Whether to list Kafka's own topics too, such as `__consumer_offsets`. */
  includeInternal?: boolean;
}

export async function describeTopics(
  context: AdminContext,
  names: readonly string[],
  options: AdminOptions,
): Promise<TopicDescription[]> {
  checkTopicNames('describeTopics()', names);
  const call = context.begin('describeTopics()', 'describe topics', options);

  return call.forEach(names, (pending) => lookUpTopics(call, pending));
}

export async function listTopics(context: AdminContext, options: ListTopicsOptions): Promise<string[]> {
  const call = context.begin('listTopics()', 'list topics', options, { includeInternal: aBoolean });

  return (await allTopics(call))
    .filter(({ isInternal }) => options.includeInternal || !isInternal)
    .map(({ name }) => name)
    .sort();
}

export function allTopics(call: AdminCall): Promise<TopicState[]> {
  return call.retry(async () => {
    const topics = [...(await call.cluster.metadata.refresh('all')).topics.values()];

    // A topic with an unexplained error causes a retry. If it were left out, the list would wrongly look complete.
    const unclear = topics.find(({ errorCode }) => hasTrait(errorCode, 'unexplained'));
    if (unclear) throw topicError(unclear.errorCode, `list topic ${unclear.name}`);

    // The metadata also has entries for missing topics that this client's producers and consumers are waiting for.
    return topics.filter(
      ({ errorCode }) => errorCode === ErrorCode.NONE || errorCode === ErrorCode.LEADER_NOT_AVAILABLE,
    );
  });
}

export async function lookUpTopics(
  call: AdminCall,
  names: string[],
): Promise<ItemResult<TopicDescription>[]> {
  const { topics } = await call.topology(names);

  return names.map(
    (name) => metadataErrorOf(topics.get(name), `describe topic ${name}`) ?? toDescription(topics.get(name)!),
  );
}

export function toDescription({ name, id, isInternal, partitions }: TopicState): TopicDescription {
  return {
    name,
    id: id === ZERO_UUID ? null : id,
    isInternal,
    partitions: partitions.map(({ partition, leader, replicas, isr }) => ({
      partition,
      leader: leader === NO_LEADER ? null : leader,
      replicas: [...replicas],
      isr: [...isr],
    })),
  };
}

/**
 * The logic that `createTopics` and `createPartitions` share: send the change, then wait until the new partitions can
 * be written to.
 */
import { hasCode, KafkaError } from '../../support/errors.js';
import { ErrorCode } from '../../protocol/error-codes.js';
import { LATEST, listOffsets } from '../cluster/list-offsets.js';
import { topicError, type TopicState } from '../cluster/topology.js';
import { groupBy } from '../common/topic-partition.js';
import type { AdminCall } from './admin-call.js';
import { sendByKey, unwrap, type ItemResult, type PendingResult } from './item-results.js';
import { toDescription, type TopicDescription } from './topic-descriptions.js';
import { everyTopic } from './topic-views.js';

/** A topic for which the controller has accepted the request. */
export interface AcceptedTopic {
  readonly name: string;
  /** The minimum number of partitions that the topic now has. */
  readonly partitions: number;
  /**
   * False if the topic already existed. It may then be in the middle of being deleted, so the request is sent again on
   * each retry.
   */
  readonly isApplied: boolean;
}

/**
 * Sends the topics to the controller with `send`, and retries until their partitions can be written to. A topic whose
 * change was applied is not sent again.
 */
export async function createAndAwaitWritable<Topic extends { readonly name: string }>(
  call: AdminCall,
  topics: readonly Topic[],
  send: (topics: Topic[]) => Promise<ItemResult<AcceptedTopic>[]>,
): Promise<TopicDescription[]> {
  const resultByName = new Map<string, ItemResult<AcceptedTopic>>();

  const isApplied = ({ name }: Topic): boolean => {
    const result = resultByName.get(name);
    return !(result instanceof KafkaError) && !!result?.isApplied;
  };

  const itemResults = await call.settleEach(topics, async (pending) => {
    const toSend = pending.filter((topic) => !isApplied(topic));
    const results = toSend.length > 0 ? await send(toSend) : [];
    toSend.forEach(({ name }, at) => resultByName.set(name, results[at]!));

    return sendByKey(
      pending.map(({ name }) => resultByName.get(name)!),
      (result) => (result instanceof KafkaError ? result : 'accepted'),
      (accepted) => whenWritable(call, accepted as AcceptedTopic[]),
    );
  });

  await call.waitUntilVisible(itemResults, (accepted, connection) =>
    everyTopic(
      connection,
      accepted,
      ({ name }) => name,
      (view, { partitions }) => view.partitions.length >= partitions.length,
    ),
  );

  return unwrap(itemResults);
}

/**
 * Returns each topic's description, or an error if it cannot be written to yet. The controller responds before the
 * leaders know of the new partitions, so each leader is checked with ListOffsets.
 */
async function whenWritable(
  call: AdminCall,
  accepted: AcceptedTopic[],
): Promise<PendingResult<TopicDescription>[]> {
  const { cluster, pool } = call;
  const { topics } = await call.topology(accepted.map(({ name }) => name));

  const queries = accepted.flatMap(({ name: topic }) =>
    (topics.get(topic)?.partitions ?? []).map(({ partition }) => ({ topic, partition, timestamp: LATEST })),
  );

  const ends = sendByKey(
    queries,
    (query) => cluster.leaderOf(query, `reach topic ${query.topic}`),
    (group, nodeId) => listOffsets({ cluster, pool, nodeId }, group, 'read_uncommitted'),
  );

  const indexesByTopic = groupBy(queries.keys(), (at) => queries[at]!.topic);

  return accepted.map(async (acceptedTopic) => {
    const state = topics.get(acceptedTopic.name);
    const results = await Promise.all(
      indexesByTopic.get(acceptedTopic.name)?.map(async (at) => ends[at]) ?? [],
    );
    const error =
      missingPartitionsError(state, acceptedTopic) ?? results.find((result) => result instanceof KafkaError);

    // A user who may create a topic but not describe it cannot check, so the controller's response has to be enough.
    if (hasCode(error, 'TOPIC_AUTHORIZATION_FAILED')) {
      return { name: acceptedTopic.name, id: null, isInternal: false, partitions: [] };
    }

    return error ?? toDescription(state!);
  });
}

function missingPartitionsError(
  state: TopicState | undefined,
  { name, partitions }: AcceptedTopic,
): KafkaError | undefined {
  if (state && state.partitions.length >= partitions) return undefined;

  return topicError(state?.errorCode || ErrorCode.LEADER_NOT_AVAILABLE, `reach all of topic ${name}`);
}

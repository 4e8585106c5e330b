/**
 * The logic that `createTopics` and `createPartitions` share: send the change, then wait until the new partitions can
 * be written to.
 */
import { hasCode, KafkaError } from '../../support/errors.js';
import { ErrorCode } from '../../protocol/error-codes.js';
import { LATEST, listOffsets } from '../cluster/list-offsets.js';
import { topicError, type TopicState } from '../cluster/topology.js';
import { groupBy } from '../common/topic-partition.js';
import type { AdminCall } from './call.js';
import { inLanes, unwrap, type Outcome, type Pending } from './outcomes.js';
import { toDescription, type TopicDescription } from './topic-descriptions.js';
import { topicsShow } from './topic-views.js';

/** A topic for which the controller has accepted the request. */
export interface Growth {
  readonly name: string;
  /** The minimum number of partitions that the topic now has. */
  readonly partitions: number;
  /**
   * False if the topic already existed. It may then be in the middle of being deleted, so the request is sent again on
   * each retry.
   */
  readonly isOurs: boolean;
}

export async function growTopics<Topic extends { readonly name: string }>(
  call: AdminCall,
  topics: readonly Topic[],
  grow: (topics: Topic[]) => Promise<Outcome<Growth>[]>,
): Promise<TopicDescription[]> {
  const verdicts = new Map<string, Outcome<Growth>>();

  const isGrown = ({ name }: Topic): boolean => {
    const verdict = verdicts.get(name);
    return !(verdict instanceof KafkaError) && !!verdict?.isOurs;
  };

  const outcomes = await call.outcomes(topics, async (pending) => {
    const asked = pending.filter((topic) => !isGrown(topic));
    const answers = asked.length > 0 ? await grow(asked) : [];
    asked.forEach(({ name }, at) => verdicts.set(name, answers[at]!));

    return inLanes(
      pending.map(({ name }) => verdicts.get(name)!),
      (verdict) => (verdict instanceof KafkaError ? verdict : 'grown'),
      (grown) => whenWritable(call, grown as Growth[]),
    );
  });

  await call.untilSeen(outcomes, (grown, connection) =>
    topicsShow(
      connection,
      grown,
      ({ name }) => name,
      (view, { partitions }) => view.partitions.length >= partitions.length,
    ),
  );

  return unwrap(outcomes);
}

/**
 * The controller responds before the leaders know of the new partitions, so each leader is checked with ListOffsets.
 */
async function whenWritable(call: AdminCall, grown: Growth[]): Promise<Pending<TopicDescription>[]> {
  const { cluster, pool } = call;
  const { topics } = await call.topology(grown.map(({ name }) => name));

  const queries = grown.flatMap(({ name: topic }) =>
    (topics.get(topic)?.partitions ?? []).map(({ partition }) => ({ topic, partition, timestamp: LATEST })),
  );

  const ends = inLanes(
    queries,
    (query) => cluster.leaderOf(query, `reach topic ${query.topic}`),
    (lane, nodeId) => listOffsets({ cluster, pool, nodeId }, lane, 'read_uncommitted'),
  );

  const placesByTopic = groupBy(queries.keys(), (at) => queries[at]!.topic);

  return grown.map(async (growth) => {
    const state = topics.get(growth.name);
    const answers = await Promise.all(placesByTopic.get(growth.name)?.map(async (at) => ends[at]) ?? []);
    const error = shortfallOf(state, growth) ?? answers.find((answer) => answer instanceof KafkaError);

    // A user who may create a topic but not describe it cannot check, so the controller's response has to be enough.
    if (hasCode(error, 'TOPIC_AUTHORIZATION_FAILED')) {
      return { name: growth.name, id: null, isInternal: false, partitions: [] };
    }

    return error ?? toDescription(state!);
  });
}

function shortfallOf(state: TopicState | undefined, { name, partitions }: Growth): KafkaError | undefined {
  if (state && state.partitions.length >= partitions) return undefined;

  return topicError(state?.errorCode || ErrorCode.LEADER_NOT_AVAILABLE, `reach all of topic ${name}`);
}

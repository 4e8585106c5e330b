import { ElectLeaders } from '../../protocol/apis/index.js';
import { ErrorCode } from '../../protocol/error-codes.js';
import { NO_LEADER } from '../cluster/topology.js';
import { byTopic, labelOf, type TopicPartition } from '../common/topic-partition.js';
import type { AdminCall } from './admin-call.js';
import { aKeyOf } from './codes.js';
import type { AdminContext, AdminOptions } from './context.js';
import { errorOf, throwIfFailed, unwrap } from './item-results.js';
import {
  byLabel,
  checkDistinctTargets,
  comparePartitions,
  expandToPartitions,
  type PartitionTarget,
} from './partitions.js';
import { allTopics } from './topic-descriptions.js';
import { everyPartition } from './topic-views.js';

/** The options of `electLeaders`. */
export interface ElectLeadersOptions extends AdminOptions {
  /**
   * `'preferred'`, the default, makes the first replica the leader. `'unclean'` makes any running replica the leader of
   * a partition that has none, and loses the records that this replica does not have.
   */
  type?: 'preferred' | 'unclean';
}

/** The result of an election for one partition. */
export interface LeaderElection extends TopicPartition {
  /** False if the partition needed no election. */
  readonly isChanged: boolean;
}

const TYPES = { preferred: 0, unclean: 1 };

const BOUNDS = {
  preferred: { needs: ['electLeaders()', '2.2'] },
  unclean: { minVersion: 1, needs: ['An unclean election', '2.4'] },
} as const;

export async function electLeaders(
  context: AdminContext,
  targets: readonly PartitionTarget[] | 'all',
  options: ElectLeadersOptions,
): Promise<LeaderElection[]> {
  if (targets !== 'all') checkDistinctTargets('electLeaders()', targets);
  const call = context.begin('electLeaders()', 'elect leaders', options, { type: aKeyOf(TYPES) });
  const { type = 'preferred' } = options;

  const partitions = targets === 'all' ? await allPartitions(call) : await expandToPartitions(call, targets);

  const itemResults = await call.settleEach(partitions, async (pending) => {
    const topicPartitions = byTopic(pending, (topic, entries) => ({
      topic,
      partitions: entries.map(({ partition }) => partition),
    }));

    const connection = await call.controller();
    const request = { electionType: TYPES[type], topicPartitions, timeoutMs: call.brokerTimeoutMs };
    const response = await connection.send(ElectLeaders, request, BOUNDS[type]);
    throwIfFailed(response, 'elect leaders');

    const results = byLabel(
      response.replicaElectionResults.map(({ topic, partitionResult }) => ({
        name: topic,
        partitions: partitionResult.map((result) => ({ ...result, partitionIndex: result.partitionId })),
      })),
    );

    return pending.map(({ topic, partition }) => {
      const label = labelOf({ topic, partition });
      const result = results.get(label);
      if (result?.errorCode === ErrorCode.ELECTION_NOT_NEEDED) return { topic, partition, isChanged: false };

      return errorOf(result, `elect a leader for ${label}`) ?? { topic, partition, isChanged: true };
    });
  });

  await call.waitUntilVisible(itemResults, (elections, connection) =>
    everyPartition(connection, elections, ({ leaderId, replicaNodes }) =>
      type === 'preferred' ? leaderId === replicaNodes[0] : leaderId !== NO_LEADER,
    ),
  );

  return unwrap(itemResults);
}

async function allPartitions(call: AdminCall): Promise<TopicPartition[]> {
  return (await allTopics(call))
    .flatMap(({ name: topic, partitions }) => partitions.map(({ partition }) => ({ topic, partition })))
    .sort(comparePartitions);
}

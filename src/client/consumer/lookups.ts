/** The requests to a partition's leader that find or validate a cursor's position. */
import { hasCode, KafkaError } from '../../support/errors.js';
import { OffsetForLeaderEpoch } from '../../protocol/apis/index.js';
import { ErrorCode, hasTrait } from '../../protocol/error-codes.js';
import type { Cluster } from '../cluster/cluster.js';
import {
  EARLIEST,
  LATEST,
  listOffsets,
  missingFromResponse,
  type IsolationLevel,
} from '../cluster/list-offsets.js';
import type { ConnectionPool } from '../cluster/pool.js';
import { asRetriable } from '../common/retriable-errors.js';
import { byTopic, labelOf } from '../common/topic-partition.js';
import type { Cursor } from './cursor.js';
import type { Goal } from './start-offset.js';

/** From this version on, consumers may send OffsetForLeaderEpoch. Older versions need a permission on the cluster. */
const EPOCHS_FOR_CONSUMERS = 3;

export interface Leader {
  readonly cluster: Cluster;
  readonly pool: ConnectionPool;
  readonly nodeId: number;
}

/** Resolves each cursor's pending lookup to an offset, with ListOffsets. */
export async function findGoals(
  leader: Leader,
  cursors: readonly Cursor[],
  isolationLevel: IsolationLevel,
): Promise<(bigint | KafkaError)[]> {
  const goals = cursors.map((cursor) => cursor.goal!);

  const ask = (timeOf: (goal: Goal) => bigint): ReturnType<typeof listOffsets> => {
    const queries = cursors.map(({ topic, partition }, at) => ({
      topic,
      partition,
      timestamp: timeOf(goals[at]!),
    }));
    return listOffsets(leader, queries, isolationLevel);
  };

  // The end offset is read first, so that a record written between the two requests is not skipped.
  const needsEnd = goals.some((goal) => goal.kind !== 'time' || goal.timestamp >= 0n);
  const ends = needsEnd ? await ask(() => LATEST) : undefined;
  const answers = await ask((goal) => (goal.kind === 'time' ? goal.timestamp : EARLIEST));

  return answers.map((answer, at) => {
    const [goal, end = answer] = [goals[at]!, ends?.[at]];
    if (answer instanceof KafkaError) return retriableUnlessRefused(answer);
    if (end instanceof KafkaError) return retriableUnlessRefused(end);

    if (goal.kind === 'before-end')
      return end.offset - goal.count > answer.offset ? end.offset - goal.count : answer.offset;
    if (answer.offset >= 0n) return answer.offset;
    return end.offset >= 0n ? end.offset : missingFromResponse(cursors[at]!);
  });
}

export interface EpochEnd {
  /** Where the cursor's last epoch ends in the leader's log. It is `-1n` if the leader does not know. */
  readonly endOffset: bigint;
  /** The leader's epoch when the request was sent. */
  readonly askedUnder: number;
  /** The epoch of the cursor's last batch at that time. */
  readonly askedAbout: number;
}

/** Asks where each cursor's last epoch ends, which shows whether the log was truncated below its position (KIP-320). */
export async function findEpochEnds(
  { cluster, pool, nodeId }: Leader,
  cursors: readonly Cursor[],
): Promise<(EpochEnd | KafkaError)[]> {
  const connection = await pool.get(nodeId);
  const questions = new Map(
    cursors.map((cursor) => [
      cursor,
      { askedUnder: cluster.topology.partition(cursor)?.leaderEpoch ?? -1, askedAbout: cursor.fetchedEpoch },
    ]),
  );

  if (connection.versions.highest(OffsetForLeaderEpoch) < EPOCHS_FOR_CONSUMERS) {
    return cursors.map((cursor) => ({ endOffset: -1n, ...questions.get(cursor)! }));
  }

  const topics = byTopic(cursors, (topic, entries) => ({
    topic,
    partitions: entries.map((cursor) => ({
      partition: cursor.partition,
      currentLeaderEpoch: questions.get(cursor)!.askedUnder,
      leaderEpoch: cursor.fetchedEpoch,
    })),
  }));

  const response = await connection.send(OffsetForLeaderEpoch, { replicaId: -1, topics });
  const answers = new Map(
    response.topics.flatMap(({ topic, partitions }) =>
      partitions.map((answer) => [labelOf({ topic, partition: answer.partition }), answer] as const),
    ),
  );

  return cursors.map((cursor) => {
    const answer = answers.get(cursor.label);
    if (!answer) return missingFromResponse(cursor);

    return answer.errorCode === ErrorCode.NONE
      ? { endOffset: answer.endOffset, ...questions.get(cursor)! }
      : retriableUnlessRefused(cluster.errorFrom(nodeId, answer.errorCode, `read ${cursor.label}`));
  });
}

function retriableUnlessRefused(error: KafkaError): KafkaError {
  const isFinal = hasTrait(error, 'finalForLookup') || hasCode(error, 'BAD_ADVERTISED_LISTENER');
  return isFinal ? error : asRetriable(error);
}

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
import type { PositionLookup } from './start-offset.js';

/** From this version on, consumers may send OffsetForLeaderEpoch. Older versions need a permission on the cluster. */
const EPOCHS_FOR_CONSUMERS = 3;

export interface LeaderAccess {
  readonly cluster: Cluster;
  readonly pool: ConnectionPool;
  readonly nodeId: number;
}

/** Resolves each cursor's pending lookup to an offset, with ListOffsets. */
export async function lookUpOffsets(
  leader: LeaderAccess,
  cursors: readonly Cursor[],
  isolationLevel: IsolationLevel,
): Promise<(bigint | KafkaError)[]> {
  const lookups = cursors.map((cursor) => cursor.lookup!);

  const request = (timeOf: (lookup: PositionLookup) => bigint): ReturnType<typeof listOffsets> => {
    const queries = cursors.map(({ topic, partition }, at) => ({
      topic,
      partition,
      timestamp: timeOf(lookups[at]!),
    }));
    return listOffsets(leader, queries, isolationLevel);
  };

  // The end offset is read first, so that a record written between the two requests is not skipped.
  const needsEnd = lookups.some((lookup) => lookup.kind !== 'time' || lookup.timestamp >= 0n);
  const ends = needsEnd ? await request(() => LATEST) : undefined;
  const results = await request((lookup) => (lookup.kind === 'time' ? lookup.timestamp : EARLIEST));

  return results.map((result, at) => {
    const [lookup, end = result] = [lookups[at]!, ends?.[at]];
    if (result instanceof KafkaError) return retriableUnlessFinal(result);
    if (end instanceof KafkaError) return retriableUnlessFinal(end);

    if (lookup.kind === 'before-end')
      return end.offset - lookup.count > result.offset ? end.offset - lookup.count : result.offset;
    if (result.offset >= 0n) return result.offset;
    return end.offset >= 0n ? end.offset : missingFromResponse(cursors[at]!);
  });
}

export interface EpochEnd {
  /** Where the cursor's last epoch ends in the leader's log. It is `-1n` if the leader does not know. */
  readonly endOffset: bigint;
  /** The leader's epoch when the request was sent. */
  readonly currentLeaderEpoch: number;
  /** The epoch of the cursor's last batch at that time. */
  readonly fetchedEpoch: number;
}

/** Asks where each cursor's last epoch ends, which shows whether the log was truncated below its position (KIP-320). */
export async function findEpochEnds(
  { cluster, pool, nodeId }: LeaderAccess,
  cursors: readonly Cursor[],
): Promise<(EpochEnd | KafkaError)[]> {
  const connection = await pool.get(nodeId);
  const epochs = new Map(
    cursors.map((cursor) => [
      cursor,
      {
        currentLeaderEpoch: cluster.topology.partition(cursor)?.leaderEpoch ?? -1,
        fetchedEpoch: cursor.fetchedEpoch,
      },
    ]),
  );

  if (connection.versions.highest(OffsetForLeaderEpoch) < EPOCHS_FOR_CONSUMERS) {
    return cursors.map((cursor) => ({ endOffset: -1n, ...epochs.get(cursor)! }));
  }

  const topics = byTopic(cursors, (topic, entries) => ({
    topic,
    partitions: entries.map((cursor) => ({
      partition: cursor.partition,
      currentLeaderEpoch: epochs.get(cursor)!.currentLeaderEpoch,
      leaderEpoch: cursor.fetchedEpoch,
    })),
  }));

  const response = await connection.send(OffsetForLeaderEpoch, { replicaId: -1, topics });
  const results = new Map(
    response.topics.flatMap(({ topic, partitions }) =>
      partitions.map((result) => [labelOf({ topic, partition: result.partition }), result] as const),
    ),
  );

  return cursors.map((cursor) => {
    const result = results.get(cursor.label);
    if (!result) return missingFromResponse(cursor);

    return result.errorCode === ErrorCode.NONE
      ? { endOffset: result.endOffset, ...epochs.get(cursor)! }
      : retriableUnlessFinal(cluster.errorFrom(nodeId, result.errorCode, `read ${cursor.label}`));
  });
}

function retriableUnlessFinal(error: KafkaError): KafkaError {
  const isFinal = hasTrait(error, 'finalForLookup') || hasCode(error, 'BAD_ADVERTISED_LISTENER');
  return isFinal ? error : asRetriable(error);
}

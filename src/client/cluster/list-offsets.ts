import { KafkaError } from '../../support/errors.js';
import { ListOffsets } from '../../protocol/apis/index.js';
import { ErrorCode } from '../../protocol/error-codes.js';
import { byTopic, labelOf, type TopicPartition } from '../common/topic-partition.js';
import type { Cluster } from './cluster.js';
import type { ConnectionPool } from './pool.js';

/** Special timestamps in ListOffsets, which ask for the end and the start of the log. */
export const LATEST = -1n;
export const EARLIEST = -2n;

/** `read_committed` hides the records of open and aborted transactions. `read_uncommitted` returns all records. */
export type IsolationLevel = 'read_committed' | 'read_uncommitted';

export interface OffsetQuery extends TopicPartition {
  readonly timestamp: bigint;
}

export interface ListedOffset {
  /** `-1n` if no record has a timestamp at or after the requested one. */
  readonly offset: bigint;
  readonly timestamp: bigint;
  readonly leaderEpoch: number;
}

export function isolationCode(level: IsolationLevel): number {
  return level === 'read_committed' ? 1 : 0;
}

/** Sends one ListOffsets request to the leader `nodeId`. Returns an offset or an error for each query, in order. */
export async function listOffsets(
  { cluster, pool, nodeId }: { cluster: Cluster; pool: ConnectionPool; nodeId: number },
  queries: readonly OffsetQuery[],
  isolationLevel: IsolationLevel,
): Promise<(ListedOffset | KafkaError)[]> {
  const connection = await pool.get(nodeId);

  const topics = byTopic(queries, (name, entries) => ({
    name,
    partitions: entries.map((query) => ({
      partitionIndex: query.partition,
      currentLeaderEpoch: cluster.topology.partition(query)?.leaderEpoch,
      timestamp: query.timestamp,
    })),
  }));

  const { requestTimeoutMs: timeoutMs } = cluster.settings;
  const request = { replicaId: -1, isolationLevel: isolationCode(isolationLevel), topics, timeoutMs };
  const response = await connection.send(ListOffsets, request, { minVersion: 2 });
  const results = new Map<string, ListedOffset | KafkaError>();

  for (const { name: topic, partitions } of response.topics) {
    for (const { partitionIndex: partition, errorCode, ...listed } of partitions) {
      const label = labelOf({ topic, partition });
      const isFound = errorCode === ErrorCode.NONE;
      results.set(
        label,
        isFound ? listed : cluster.errorFrom(nodeId, errorCode, `look up an offset of ${label}`),
      );
    }
  }

  return queries.map((query) => results.get(labelOf(query)) ?? missingFromResponse(query));
}

export function missingFromResponse(target: TopicPartition): KafkaError {
  return new KafkaError('NO_ANSWER', `The broker said nothing of ${labelOf(target)}.`, { retriable: true });
}

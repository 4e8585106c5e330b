import type { ShareAcknowledge, ShareFetch } from '../../protocol/apis/index.js';
import type { RequestOf } from '../../protocol/schema/index.js';
import { groupBy } from '../common/topic-partition.js';
import { keyOf, type TopicIdPartition } from './acknowledgements.js';
import type { ShareSettings } from './options.js';
import type { PartitionAcks } from './ack-queue.js';

const AcquireMode = { batchOptimized: 0, recordLimit: 1 } as const;

/** The fields that every request of a share session has. */
export interface SessionHeader {
  readonly groupId: string;
  readonly memberId: string;
  readonly shareSessionEpoch: number;
}

export interface FetchPlan {
  /** The partitions to read, by key. */
  readonly due: ReadonlyMap<string, TopicIdPartition>;
  /** The partitions that are in the session so far. */
  readonly opened: ReadonlyMap<string, TopicIdPartition>;
  readonly acks: readonly PartitionAcks[];
  /** With 0 the broker opens the session, but does not read the partitions. */
  readonly maxRecords: number;
  readonly lockMs: number;
}

export function toFetchRequest(
  header: SessionHeader,
  settings: ShareSettings,
  { due, opened, acks, maxRecords, lockMs }: FetchPlan,
): RequestOf<typeof ShareFetch> {
  const rangesOf = new Map(acks.map(({ target, ranges }) => [keyOf(target), ranges]));
  const forgotten = [...opened].flatMap(([key, target]) => (due.has(key) ? [] : [target]));

  return {
    ...header,
    // A renewal has to wait for the long poll to end, so the poll must be much shorter than the lock.
    maxWaitMs: Math.min(settings.fetchMaxWaitMs, Math.floor(lockMs / 4)),
    minBytes: settings.fetchMinBytes,
    maxBytes: settings.fetchMaxBytes,
    maxRecords,
    batchSize: Math.max(1, maxRecords),
    shareAcquireMode: settings.isRecordLimit ? AcquireMode.recordLimit : AcquireMode.batchOptimized,
    topics: toTopics(Array.from(due, ([key, target]) => ({ target, ranges: rangesOf.get(key) ?? [] }))),
    forgottenTopicsData: Array.from(
      groupBy(forgotten, ({ topicId }) => topicId),
      ([topicId, targets]) => ({ topicId, partitions: targets.map(({ partition }) => partition) }),
    ),
  };
}

export function toAcknowledgeRequest(
  header: SessionHeader,
  acks: readonly PartitionAcks[],
): RequestOf<typeof ShareAcknowledge> {
  return {
    ...header,
    isRenewAck: acks.some(({ renewed }) => renewed.length > 0),
    topics: toTopics(acks),
  };
}

/** Indexes the partitions of a response by topic id and partition. */
export function byKey<PartitionResponse extends { partitionIndex: number }>(
  topics: readonly { topicId: string; partitions: PartitionResponse[] }[],
): Map<string, PartitionResponse> {
  return new Map(
    topics.flatMap(({ topicId, partitions }) =>
      partitions.map((data) => [keyOf({ topicId, partition: data.partitionIndex }), data] as const),
    ),
  );
}

function toTopics(
  acks: readonly Pick<PartitionAcks, 'target' | 'ranges'>[],
): RequestOf<typeof ShareAcknowledge>['topics'] {
  return Array.from(
    groupBy(acks, ({ target }) => target.topicId),
    ([topicId, entries]) => ({
      topicId,
      partitions: entries.map(({ target, ranges }) => ({
        partitionIndex: target.partition,
        acknowledgementBatches: ranges.map(({ firstOffset, lastOffset, type }) => ({
          firstOffset,
          lastOffset,
          acknowledgeTypes: [type],
        })),
      })),
    }),
  );
}

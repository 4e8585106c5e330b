import { KafkaError } from '../../support/errors.js';
import { DeleteRecords } from '../../protocol/apis/index.js';
import { ErrorCode } from '../../protocol/error-codes.js';
import { isObject, oneOf, required, rule } from '../../support/options.js';
import {
  EARLIEST,
  LATEST,
  listOffsets as listLeaderOffsets,
  missingFromResponse,
} from '../cluster/list-offsets.js';
import type { IsolationLevel } from '../cluster/list-offsets.js';
import { toTimestamp } from '../common/timestamp.js';
import { byTopic, groupBy, labelOf, toOffset } from '../common/topic-partition.js';
import type { TopicPartition, TopicPartitionOffset } from '../common/topic-partition.js';
import type { AdminCall } from './admin-call.js';
import type { AdminContext, AdminOptions } from './context.js';
import { andThen, errorOf, type ItemResult } from './item-results.js';
import { byLabel, byLeader, checkDistinctTargets, checkTargets, expandToPartitions } from './partitions.js';
import type { PartitionTarget } from './partitions.js';

/**
 * The beginning or end of a partition, or its first record at or after a timestamp. If there is no such record, a
 * timestamp means the end.
 */
export type LogPosition = 'beginning' | 'end' | { readonly timestamp: number | Date };

/** An offset to look up. */
export interface OffsetLookup extends PartitionTarget {
  /** The position whose offset is wanted. */
  readonly at: LogPosition;
}

/** The offset at a position. */
export interface FoundOffset extends TopicPartitionOffset {
  /** The timestamp of the record that a search by timestamp found. Null for the beginning or the end. */
  readonly timestamp: number | null;
}

/** The options of the methods that look up the end of a partition. */
export interface OffsetOptions extends AdminOptions {
  /**
   * With `'read_committed'`, the default, the end is the last stable offset, where the oldest open transaction begins.
   * With `'read_uncommitted'`, it is the high watermark.
   */
  isolationLevel?: IsolationLevel;
}

/** Records to delete: all before an offset or a position. */
export interface RecordDeletion extends PartitionTarget {
  /** The first record to keep. */
  readonly before: bigint | LogPosition;
}

type PartitionPosition = TopicPartition & { readonly at: bigint | LogPosition };

const aPosition = rule(
  "'beginning', 'end' or { timestamp }",
  (value) => value === 'beginning' || value === 'end' || (isObject(value) && 'timestamp' in value),
);

export const anOffsetOrPosition = rule(
  `an offset such as 42n, ${aPosition.expected}`,
  (value) => typeof value === 'bigint' || typeof value === 'number' || aPosition.accepts(value),
);

export const OFFSET_RULES = { isolationLevel: oneOf('read_committed', 'read_uncommitted') };

/** Validates an offset or position. Throws if a number is out of range or may have been rounded. */
export function toExact(position: bigint | number | LogPosition): bigint | LogPosition {
  if (typeof position === 'string') return position;
  return typeof position === 'object'
    ? { timestamp: Number(toTimestamp(position.timestamp)) }
    : toOffset(position);
}

export async function listOffsets(
  context: AdminContext,
  lookups: readonly OffsetLookup[],
  options: OffsetOptions,
): Promise<FoundOffset[]> {
  checkTargets('listOffsets()', lookups, { at: required(aPosition) });
  const validated = lookups.map((lookup) => ({ ...lookup, at: toExact(lookup.at) }));
  const call = context.begin('listOffsets()', 'look up offsets', options, OFFSET_RULES);

  return call.forEach(await expandToPartitions(call, validated, { mayRepeat: true }), (pending) =>
    byLeader(call, pending, (group, nodeId) => resolveOffsets(call, nodeId, group, options.isolationLevel)),
  );
}

export async function deleteRecords(
  context: AdminContext,
  deletions: readonly RecordDeletion[],
  options: AdminOptions,
): Promise<TopicPartitionOffset[]> {
  checkDistinctTargets('deleteRecords()', deletions, { before: required(anOffsetOrPosition) });
  const validated = deletions.map(({ before, ...target }) => ({ ...target, at: toExact(before) }));
  const call = context.begin('deleteRecords()', 'delete records', options);

  return call.forEach(await expandToPartitions(call, validated), (pending) =>
    byLeader(call, pending, async (group, nodeId) =>
      andThen(await resolveOffsets(call, nodeId, group), (offsets) =>
        sendDeleteRecords(call, nodeId, offsets),
      ),
    ),
  );
}

/** Resolves positions to offsets with the leader `nodeId`. An item that is already an offset is passed through. */
export async function resolveOffsets(
  { cluster, pool }: AdminCall,
  nodeId: number,
  items: readonly PartitionPosition[],
  isolationLevel: IsolationLevel = 'read_committed',
): Promise<ItemResult<FoundOffset>[]> {
  const found = new Map<PartitionPosition, ItemResult<FoundOffset>>();

  const query = async (
    round: PartitionPosition[],
    timeOf: (item: PartitionPosition) => bigint,
  ): Promise<void> => {
    if (round.length === 0) return;

    const queries = round.map((item) => ({ ...item, timestamp: timeOf(item) }));
    const results = await listLeaderOffsets({ cluster, pool, nodeId }, queries, isolationLevel);

    for (const [index, { topic, partition, at }] of round.entries()) {
      const result = results[index]!;
      const isByTime = typeof at === 'object' && queries[index]!.timestamp >= 0n;

      if (result instanceof KafkaError) found.set(round[index]!, result);
      else if (result.offset >= 0n) {
        const timestamp = isByTime ? Number(result.timestamp) : null;
        found.set(round[index]!, { topic, partition, offset: result.offset, timestamp });
      }
    }
  };

  for (const round of inRounds(items.filter(({ at }) => typeof at !== 'bigint'))) {
    // The end offset is the result if a timestamp search finds nothing. Read it first: if it were read afterwards, it
    // could be past a matching record that arrived in between.
    await query(round, ({ at }) => (at === 'beginning' ? EARLIEST : LATEST));

    await query(
      round.filter(({ at }) => typeof at === 'object'),
      ({ at }) => toTimestamp((at as { timestamp: number }).timestamp),
    );
  }

  return items.map((item) => {
    const { topic, partition, at } = item;
    if (typeof at === 'bigint') return { topic, partition, offset: at, timestamp: null };

    return found.get(item) ?? missingFromResponse(item);
  });
}

/** Splits the items into rounds in which no partition repeats, because a request may name a partition only once. */
function inRounds(items: readonly PartitionPosition[]): PartitionPosition[][] {
  const rounds: PartitionPosition[][] = [];

  for (const repeats of groupBy(items, labelOf).values()) {
    repeats.forEach((item, round) => (rounds[round] ??= []).push(item));
  }

  return rounds;
}

async function sendDeleteRecords(
  call: AdminCall,
  nodeId: number,
  offsets: TopicPartitionOffset[],
): Promise<ItemResult<TopicPartitionOffset>[]> {
  const topics = byTopic(offsets, (name, entries) => ({
    name,
    partitions: entries.map(({ partition, offset }) => ({ partitionIndex: partition, offset })),
  }));

  const connection = await call.broker(nodeId);
  const response = await connection.send(DeleteRecords, { topics, timeoutMs: call.brokerTimeoutMs });
  const results = byLabel(response.topics);

  return offsets.map(({ topic, partition, offset }) => {
    const label = labelOf({ topic, partition });
    const action = `delete the records of ${label} before offset ${offset}`;
    const result = results.get(label);

    if (result?.errorCode === ErrorCode.OFFSET_OUT_OF_RANGE) {
      const message = `Could not ${action}: that is past its end. To delete all, give before: 'end'.`;
      return new KafkaError('OFFSET_OUT_OF_RANGE', message);
    }

    if (result?.errorCode === ErrorCode.POLICY_VIOLATION) {
      return new KafkaError(
        'POLICY_VIOLATION',
        `Could not ${action}: its cleanup.policy has to include delete.`,
      );
    }

    // Retriable here, because a new leader may not know the partition yet. If the topic is gone, the retry finds out.
    if (result?.errorCode === ErrorCode.UNKNOWN_TOPIC_OR_PARTITION) {
      return call.cluster.errorFrom(nodeId, result.errorCode, action);
    }

    return errorOf(result, action) ?? { topic, partition, offset: result!.lowWatermark };
  });
}

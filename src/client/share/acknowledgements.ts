import { KafkaError } from '../../support/errors.js';
import { AckType } from '../../protocol/ack-type.js';
import { withToJson } from '../../support/to-json.js';
import { labelOf, type TopicPartition } from '../common/topic-partition.js';

export { AckType };

/** A partition with its topic id, by which share requests name it. */
export interface TopicIdPartition extends TopicPartition {
  readonly topicId: string;
}

/** A range of offsets that includes both ends. */
export interface OffsetRange {
  /** The lowest offset in the range. */
  readonly firstOffset: bigint;
  /** The highest offset in the range. */
  readonly lastOffset: bigint;
}

export interface AckRange extends OffsetRange {
  lastOffset: bigint;
  readonly type: AckType;
}

/**
 * A broker rejected some acknowledgements, or may not have received them. Their records are delivered again, to any
 * member.
 */
export class AcknowledgementError extends KafkaError implements TopicPartition {
  override name = 'AcknowledgementError';

  /** The topic's name. */
  readonly topic: string;
  /** The partition's number, from 0. */
  readonly partition: number;
  /** The offsets whose acknowledgement failed. */
  readonly ranges: readonly OffsetRange[];

  /** @internal */
  constructor(target: TopicPartition, ranges: readonly OffsetRange[], cause: KafkaError) {
    const span = `${ranges[0]!.firstOffset} to ${ranges.at(-1)!.lastOffset}`;

    super(
      cause.code,
      `Records of ${labelOf(target)} from offset ${span} may be delivered again. ${cause.message}`,
      { cause },
    );
    this.topic = target.topic;
    this.partition = target.partition;
    this.ranges = withToJson(ranges.map(({ firstOffset, lastOffset }) => ({ firstOffset, lastOffset })));
  }
}

export function keyOf({ topicId, partition }: Pick<TopicIdPartition, 'topicId' | 'partition'>): string {
  return `${topicId}-${partition}`;
}

/** One partition's acknowledgements that have not been sent. */
export class PendingAcks {
  private readonly ranges: AckRange[] = [];

  constructor(readonly target: TopicIdPartition) {}

  /** Acknowledgements mostly come in offset order, and then only extend the last range. */
  add(firstOffset: bigint, lastOffset: bigint, type: AckType): void {
    append(this.ranges, { firstOffset, lastOffset, type });
  }

  /** Returns the ranges sorted by offset, with adjacent ones merged. */
  toRanges(): AckRange[] {
    const merged: AckRange[] = [];

    for (const range of this.ranges.toSorted((a, b) => Number(a.firstOffset - b.firstOffset)))
      append(merged, { ...range });
    return merged;
  }
}

function append(ranges: AckRange[], range: AckRange): void {
  const last = ranges.at(-1);

  if (last?.type === range.type && last.lastOffset + 1n === range.firstOffset)
    last.lastOffset = range.lastOffset;
  else ranges.push(range);
}

import { ConfigError } from '../../support/errors.js';
import { typeOf } from '../../support/options.js';
import { checkTopicPartition, toOffset, type TopicPartitionOffset } from '../common/topic-partition.js';

/** The offset of the next record to read: one past the last that is done. */
export interface OffsetToCommit extends TopicPartitionOffset {
  /** Lets a later reader notice if the log was truncated. */
  readonly leaderEpoch?: number;
  /** Any short text, stored beside the offset. */
  readonly metadata?: string;
}

/** What a group has stored for a partition. */
export type CommittedOffset = Required<OffsetToCommit>;

/** Who a member is to its coordinator, which refuses commits from a member that has been replaced. */
export interface GroupMetadata {
  readonly groupId: string;
  readonly memberId: string;
  readonly groupInstanceId: string | null;
  /** The classic generation or the KIP-848 member epoch; -1 outside a membership. */
  readonly generation: number;
}

export const offerOffsets = Symbol('offerOffsets');

/** A consumer, as a transaction sees it. */
export interface OffsetSource {
  /**
   * `isBound` is for the option `consumer`, as against `sendOffsets`. A source that has chosen its offsets, and
   * follows the outcome by itself, gives just those.
   */
  [offerOffsets](isBound: boolean): OffsetOffer | GroupOffsets;
}

export type TransactionOutcome = 'committed' | 'aborted' | 'unknown';

/** What a consumer offers to one transaction. A method that rejects aborts the transaction. */
export interface OffsetOffer {
  /** For `sendOffsets`: the offsets given, or else all that was handed out. */
  take(given: readonly OffsetToCommit[] | undefined): Promise<GroupOffsets>;
  /** For the option `consumer`, before the work. */
  takeFirst(): Promise<GroupOffsets>;
  /** After the work. */
  takeLast(): Promise<GroupOffsets | undefined>;
  end(outcome: TransactionOutcome): void;
}

export interface GroupOffsets {
  readonly group: GroupMetadata;
  readonly offsets: readonly OffsetToCommit[];
}

export function nonMember(groupId: string): GroupMetadata {
  return { groupId, memberId: '', groupInstanceId: null, generation: -1 };
}

export function checkOffsets(offsets: readonly OffsetToCommit[]): OffsetToCommit[] {
  if (!Array.isArray(offsets)) {
    throw new ConfigError(
      `Offsets are an array of { topic, partition, offset }, but got ${typeOf(offsets)}.`,
    );
  }

  return offsets.map((entry: OffsetToCommit) => {
    checkTopicPartition(entry);

    const { topic, partition, leaderEpoch = -1, metadata = '' } = entry;
    if (typeof metadata === 'string' && Number.isInteger(leaderEpoch)) {
      return { topic, partition, offset: toOffset(entry.offset), leaderEpoch, metadata };
    }

    throw new ConfigError("An offset's metadata must be a string, and its leaderEpoch a whole number.");
  });
}

import { ConfigError } from '../../support/errors.js';
import { typeOf } from '../../support/options.js';
import { checkTopicPartition, toOffset, type TopicPartitionOffset } from '../common/topic-partition.js';

/** An offset to commit. It is the offset of the next record to read, which is one past the last finished record. */
export interface OffsetToCommit extends TopicPartitionOffset {
  /** The leader epoch of the last finished record. It lets a later consumer detect log truncation. */
  readonly leaderEpoch?: number;
  /** Any short text, stored beside the offset. */
  readonly metadata?: string;
}

/** The offset that a group has committed for a partition. */
export type CommittedOffset = Required<OffsetToCommit>;

/** A member's identity in its group. The coordinator uses it to reject commits from a member that has been replaced. */
export interface GroupMetadata {
  readonly groupId: string;
  readonly memberId: string;
  readonly groupInstanceId: string | null;
  /** The classic generation or the KIP-848 member epoch. It is -1 for a client that is not a member. */
  readonly generation: number;
}

/**
 * The key of the method through which a transaction gets a consumer's offsets. A symbol keeps it out of the public API.
 */
export const offerOffsets = Symbol('offerOffsets');

/** What a transaction needs from a consumer in order to commit its offsets. */
export interface OffsetSource {
  /**
   * `isBound` is true if the transaction was given this consumer as its option `consumer`, and false for `sendOffsets`.
   * A source that has chosen its offsets already, and tracks the transaction's outcome itself, returns just those
   * offsets.
   */
  [offerOffsets](isBound: boolean): OffsetOffer | GroupOffsets;
}

export type TransactionOutcome = 'committed' | 'aborted' | 'unknown';

/** Supplies one transaction with a consumer's offsets. If a method rejects, the transaction aborts. */
export interface OffsetOffer {
  /** For `sendOffsets`: the offsets that the caller passed, or otherwise those of all delivered records. */
  take(given: readonly OffsetToCommit[] | undefined): Promise<GroupOffsets>;
  /** For the option `consumer`: the offsets to send before the transaction's callback runs. */
  takeFirst(): Promise<GroupOffsets>;
  /** For the option `consumer`: the offsets to send after the callback has returned. */
  takeLast(): Promise<GroupOffsets | undefined>;
  end(outcome: TransactionOutcome): void;
}

export interface GroupOffsets {
  readonly group: GroupMetadata;
  readonly offsets: readonly OffsetToCommit[];
}

/** The identity with which a client commits for a group that it has not joined. */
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

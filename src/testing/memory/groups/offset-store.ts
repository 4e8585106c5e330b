import type { Partition } from '../log/partition.js';
import type { TopicRegistry } from '../log/topic-registry.js';
import type { TransactionParticipant } from '../transactions/transaction-coordinator.js';

export interface OffsetAndMetadata {
  readonly committedOffset: bigint;
  readonly committedLeaderEpoch: number;
  readonly metadata: string;
}

type OffsetsByPartition = Map<Partition, OffsetAndMetadata>;

/**
 * One group's committed offsets, and those pending in open transactions. They are keyed by partition object, so a topic
 * that is deleted and created again has no offsets.
 */
export class OffsetStore implements TransactionParticipant {
  private readonly committed: OffsetsByPartition = new Map();
  private readonly pendingByProducer = new Map<bigint, OffsetsByPartition>();
  /** The order in which offsets were written. The later write wins, regardless of when the transactions end. */
  private readonly writeOrder = new WeakMap<OffsetAndMetadata, number>();
  private writeCount = 0;

  constructor(private readonly topics: TopicRegistry) {}

  /** The partitions that have a committed offset, except those of deleted topics. */
  get partitions(): Partition[] {
    return [...this.committed.keys()].filter(({ topic }) => this.topics.find({ topicId: topic.id }));
  }

  find(partition: Partition): OffsetAndMetadata | undefined {
    return this.committed.get(partition);
  }

  isPending(partition: Partition): boolean {
    return [...this.pendingByProducer.values()].some((pending) => pending.has(partition));
  }

  /** With a `producerId`, the offset is pending until that producer's transaction ends. */
  write(partition: Partition, commit: OffsetAndMetadata, producerId?: bigint): void {
    this.writeOrder.set(commit, this.writeCount++);
    (producerId === undefined ? this.committed : this.pendingOf(producerId)).set(partition, commit);
  }

  endTransaction(producerId: bigint, _producerEpoch: number, isCommit: boolean): void {
    for (const [partition, commit] of isCommit ? this.pendingOf(producerId) : []) {
      const current = this.find(partition);
      if (!current || this.writeOrder.get(current)! < this.writeOrder.get(commit)!) {
        this.committed.set(partition, commit);
      }
    }

    this.pendingByProducer.delete(producerId);
  }

  delete(partition: Partition): void {
    for (const commits of [this.committed, ...this.pendingByProducer.values()]) commits.delete(partition);
  }

  clear(): void {
    this.committed.clear();
    this.pendingByProducer.clear();
  }

  private pendingOf(producerId: bigint): OffsetsByPartition {
    const pending = this.pendingByProducer.get(producerId) ?? new Map<Partition, OffsetAndMetadata>();

    this.pendingByProducer.set(producerId, pending);
    return pending;
  }
}

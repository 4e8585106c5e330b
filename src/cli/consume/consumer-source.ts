import type { Consumer } from '../../client/consumer/consumer.js';
import type { ConsumerOptions } from '../../client/consumer/options.js';
import type { Kafka } from '../../client/kafka.js';
import {
  labelOf,
  type TopicPartition,
  type TopicPartitionOffset,
} from '../../client/common/topic-partition.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import { sleep } from '../../support/async.js';
import type { ConsumeSource } from './consume-source.js';

/**
 * How often `--exit-at-end` checks the consumer's positions. It has to poll, because a partition may end in transaction
 * markers, which advance the position without delivering a record.
 */
const END_CHECK_MS = 25;
const GROUP_CHECK_MS = 500;
const COMMIT_INTERVAL_MS = 1000;

/** Reads with a `Consumer`, either from manually assigned partitions or as a member of a consumer group. */
export class ConsumerSource implements ConsumeSource {
  readonly batches: AsyncIterator<ConsumerRecord[]>;

  private readonly consumer: Consumer;
  /** The last record printed from each partition. It is cleared when the partition is assigned again. */
  private readonly lastPrinted = new Map<string, ConsumerRecord>();
  /** How many records of the current batch are not printed yet. Undefined while waiting for the next batch. */
  private unprintedCount: number | undefined;

  constructor(
    private readonly kafka: Kafka,
    private readonly options: ConsumerOptions,
    private readonly topics: readonly string[],
  ) {
    const forget = (partitions: TopicPartition[]): void => {
      for (const partition of partitions) this.lastPrinted.delete(labelOf(partition));
    };

    this.consumer = kafka.consumer({
      ...options,
      enableAutoCommit: options.groupId !== undefined,
      autoCommitIntervalMs: COMMIT_INTERVAL_MS,
      onPartitionsAssigned: forget,
    });

    const batches = this.consumer.batches()[Symbol.asyncIterator]();

    this.batches = {
      next: async () => {
        this.unprintedCount = undefined;
        const batch = await batches.next();
        if (!batch.done) this.unprintedCount = batch.value.length;
        return batch;
      },
    };
  }

  start(signal: AbortSignal): Promise<void> {
    return this.consumer.start({ signal });
  }

  markPrinted(records: readonly ConsumerRecord[]): void {
    if (this.options.groupId === undefined) return;

    for (const record of records) this.lastPrinted.set(labelOf(record), record);
    this.unprintedCount! -= records.length;
  }

  async commit(): Promise<void> {
    const offsets = this.consumer.assignment().flatMap((partition) => {
      const last = this.lastPrinted.get(labelOf(partition));
      return last ? [{ ...partition, offset: last.offset + 1n, leaderEpoch: last.leaderEpoch }] : [];
    });

    // A commit without offsets also moves past transaction markers, but it covers every record that the consumer has
    // delivered. So it is used only if all of those were printed.
    if (offsets.length > 0) await this.consumer.commit(this.unprintedCount === 0 ? undefined : offsets);
  }

  async waitForEnd(signal: AbortSignal): Promise<void> {
    const lookups = this.topics.map((topic) => ({ topic, at: 'end' as const }));
    const ends = await this.kafka.admin.listOffsets(lookups, {
      isolationLevel: this.options.isolationLevel,
      signal,
    });
    const endOf = new Map(ends.map((end) => [labelOf(end), end.offset]));

    const isAtEnd = (partition: TopicPartition): boolean =>
      (this.consumer.position(partition) ?? -1n) >= (endOf.get(labelOf(partition)) ?? 0n);

    for (;;) {
      const assigned = this.consumer.assignment();
      if (assigned.length > 0 ? assigned.every(isAtEnd) : await this.hasGroupReached(ends, signal)) return;

      await sleep(assigned.length > 0 ? END_CHECK_MS : GROUP_CHECK_MS, signal);
    }
  }

  /**
   * Whether the group's committed offsets have reached the end offsets. A member without partitions may be assigned
   * some at the next rebalance, so it exits only when the whole group has reached the end.
   */
  private async hasGroupReached(
    ends: readonly TopicPartitionOffset[],
    signal: AbortSignal,
  ): Promise<boolean> {
    const { groupId } = this.options;
    if (groupId === undefined) return false;

    const offsets = await this.kafka.admin.listGroupOffsets(groupId, { signal });
    const committed = new Map(offsets.map((entry) => [labelOf(entry), entry.offset]));

    return ends.every((end) => (committed.get(labelOf(end)) ?? 0n) >= end.offset);
  }
}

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
import type { Source } from './source.js';

/** A partition may end in transaction markers, which move its position without a record to show for it. */
const END_CHECK_MS = 25;
const GROUP_CHECK_MS = 500;
const COMMIT_INTERVAL_MS = 1000;

/** Reads partitions in order, alone or in a consumer group. */
export class PartitionSource implements Source {
  readonly batches: AsyncIterator<ConsumerRecord[]>;

  private readonly consumer: Consumer;
  /** The last record printed from each partition that is still this member's. */
  private readonly printed = new Map<string, ConsumerRecord>();
  /** How many of the records handed out are not printed. Unknown while a batch is on its way. */
  private unprinted: number | undefined;

  constructor(
    private readonly kafka: Kafka,
    private readonly options: ConsumerOptions,
    private readonly topics: readonly string[],
  ) {
    const forget = (partitions: TopicPartition[]): void => {
      for (const partition of partitions) this.printed.delete(labelOf(partition));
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
        this.unprinted = undefined;
        const batch = await batches.next();
        if (!batch.done) this.unprinted = batch.value.length;
        return batch;
      },
    };
  }

  start(signal: AbortSignal): Promise<void> {
    return this.consumer.start({ signal });
  }

  markPrinted(records: readonly ConsumerRecord[]): void {
    if (this.options.groupId === undefined) return;

    for (const record of records) this.printed.set(labelOf(record), record);
    this.unprinted! -= records.length;
  }

  async commit(): Promise<void> {
    const offsets = this.consumer.assignment().flatMap((partition) => {
      const last = this.printed.get(labelOf(partition));
      return last ? [{ ...partition, offset: last.offset + 1n, leaderEpoch: last.leaderEpoch }] : [];
    });

    // The consumer's own commit reaches past transaction markers, but covers all that it has handed out.
    if (offsets.length > 0) await this.consumer.commit(this.unprinted === 0 ? undefined : offsets);
  }

  async reachEnd(signal: AbortSignal): Promise<void> {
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
      if (assigned.length > 0 ? assigned.every(isAtEnd) : await this.haveOthersReached(ends, signal)) return;

      await sleep(assigned.length > 0 ? END_CHECK_MS : GROUP_CHECK_MS, signal);
    }
  }

  /** A member without partitions may be about to get some, so it stays until the group has no more to do. */
  private async haveOthersReached(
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

import { ConfigError, KafkaError, messageOf } from '../../support/errors.js';
import type { OutgoingRecord } from '../../protocol/records/batch-writer.js';
import { toBuffer } from '../../protocol/records/headers.js';
import { requireSync } from '../../support/callbacks.js';
import { describeValue } from '../../support/options.js';
import { NO_LEADER, type Topology } from '../cluster/topology.js';
import type { ProducerBatch } from './producer-batch.js';
import { partitionForKey } from './murmur2.js';
import { PartitionQueue, type PartitionQueueHost } from './partition-queue.js';
import type { AnyRecord } from './record-encoder.js';

/** One topic's partition queues. It chooses the partition for each record. */
export class TopicQueues {
  /** 0 until the topic's metadata has arrived. */
  partitionCount = 0;
  /** Indexed by partition number, with holes for partitions that were never written to. */
  readonly queues: (PartitionQueue | undefined)[] = [];

  private stickyPartition = Math.floor(Math.random() * 2 ** 30);
  private stickyBytesLeft = 0;

  constructor(
    readonly name: string,
    private readonly host: PartitionQueueHost,
    private readonly topology: Topology,
  ) {}

  append(source: AnyRecord, record: OutgoingRecord): ProducerBatch {
    const partition = this.choosePartition(source, record);
    return (this.queues[partition] ??= new PartitionQueue(this.name, partition, this.host)).append(record);
  }

  /** Retires all queues, unless one has batches or sequence numbers that must continue. Returns whether it did. */
  tryRetire(): boolean {
    const queues = this.queues.filter((queue) => queue !== undefined);
    if (queues.some(({ batches, sequencer }) => batches.length > 0 || sequencer.mustBeKept)) return false;

    for (const { sequencer } of queues) sequencer.retire();
    return true;
  }

  private choosePartition(source: AnyRecord, record: OutgoingRecord): number {
    const chosen =
      source.partition ?? (this.host.settings.partitioner && this.callPartitioner(source, record));
    if (chosen !== undefined) return this.checkPartition(chosen);

    const { key, keyBytes } = record;
    return key === null ? this.sticky(record.maxBytes) : partitionForKey(key, keyBytes, this.partitionCount);
  }

  private callPartitioner(source: AnyRecord, { key }: OutgoingRecord): number | undefined {
    try {
      const context = { partitionCount: this.partitionCount, keyBytes: toBuffer(key) };
      return requireSync('It', this.host.settings.partitioner!(source, context));
    } catch (cause) {
      throw new KafkaError('PARTITIONER_FAILED', `The partitioner failed: ${messageOf(cause)}`, { cause });
    }
  }

  private checkPartition(partition: number): number {
    if (Number.isInteger(partition) && partition >= 0 && partition < this.partitionCount) return partition;

    throw new ConfigError(
      `${this.name} has no partition ${describeValue(partition)}. Choose from 0 to ${this.partitionCount - 1}.`,
    );
  }

  /**
   * The sticky partitioner, for records without a key: one batch's worth of bytes to each partition in turn. Switching
   * by bytes and not by time keeps slow brokers from receiving more than their share.
   */
  private sticky(bytes: number): number {
    if (this.stickyBytesLeft <= 0 || this.stickyPartition >= this.partitionCount) {
      this.stickyPartition = this.nextHealthyPartition();
      this.stickyBytesLeft = this.host.settings.readyBatchBytes;
    }

    this.stickyBytesLeft -= bytes;
    return this.stickyPartition;
  }

  private nextHealthyPartition(): number {
    const { partitionCount, stickyPartition } = this;
    const states = this.topology.topics.get(this.name)?.partitions;

    for (let step = 1; step <= partitionCount; step++) {
      const partition = (stickyPartition + step) % partitionCount;
      const queue = this.queues[partition];
      const isFailing = queue?.lastError !== undefined && queue.batches.length > 0;

      if (!isFailing && states?.[partition]?.leader !== NO_LEADER) return partition;
    }

    return (stickyPartition + 1) % partitionCount;
  }
}

import { closedError, KafkaError } from '../../support/errors.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import type { Cluster } from '../cluster/cluster.js';
import { checkOffsets, offerOffsets, type OffsetOffer, type OffsetToCommit } from '../group/types.js';
import { toHealth, type ConsumerHealth } from '../common/health.js';
import { checkCloseOptions, type CallOptions, type CloseOptions } from '../common/options.js';
import { toTopicPartition, type TopicPartition } from '../common/topic-partition.js';
import type { SeekTarget } from './assignment.js';
import type { PartitionFilter } from './partition-values.js';
import type { ConsumerFeed } from './consumer-feed.js';
import { BatchLoop, RecordLoop } from './loops.js';
import { checkConsumerOptions, type ConsumerOptions } from './options.js';
import { observeLoop } from '../common/processing-event.js';
import { ConsumerReader } from './consumer-reader.js';
import { RecordDecoder } from './record-decoder.js';

/**
 * Reads records in a `for await` loop. Create one with `kafka.consumer()`.
 *
 * A record is finished, and may be committed, once the loop asks for the next one. If the loop breaks or throws, the
 * current record is delivered again, unless `commit()` was called for it.
 */
export class Consumer<Key = Buffer, Value = Buffer>
  implements AsyncIterable<ConsumerRecord<Key, Value>>, AsyncDisposable
{
  private readonly reader: ConsumerReader;
  private readonly feed: ConsumerFeed;
  private readonly decoder: RecordDecoder<Key, Value>;

  /** @internal */
  constructor(
    cluster: Cluster,
    options: ConsumerOptions<Key, Value>,
    private readonly onClosed: () => void,
  ) {
    checkConsumerOptions(options);

    this.reader = new ConsumerReader(cluster, options);
    this.feed = this.reader.feed;
    this.decoder = new RecordDecoder(options.key, options.value);
  }

  [Symbol.asyncIterator](): AsyncIterableIterator<ConsumerRecord<Key, Value>> {
    return observeLoop(this.feed.settings, new RecordLoop(this.reader, this.decoder));
  }

  /** Yields arrays of up to `maxPollRecords` records, in order within each partition. An array is never empty. */
  batches(): AsyncIterable<ConsumerRecord<Key, Value>[]> {
    return {
      [Symbol.asyncIterator]: () => observeLoop(this.feed.settings, new BatchLoop(this.reader, this.decoder)),
    };
  }

  /**
   * Joins the group, and resolves once every assigned partition has its start offset, so that no record sent afterwards
   * is missed. Calling it is optional: a loop starts the consumer too.
   */
  start(options?: CallOptions): Promise<void> {
    this.reader.start();
    return this.feed.ready(options?.signal);
  }

  /** The partitions that this consumer reads at the moment. */
  assignment(): TopicPartition[] {
    return this.feed.assignment.all().map(toTopicPartition);
  }

  /** Returns the consumer's current health. It sends no request, so a probe may call it often. */
  health(): ConsumerHealth {
    const { feed } = this;
    return toHealth(feed.assignment.hasAssignment && !feed.isClosing, feed.problems());
  }

  /** The offset of the partition's next record, or undefined while that is being looked up. */
  position(partition: TopicPartition): bigint | undefined {
    return this.feed.assignment.require(partition, 'tell the position of').position?.offset;
  }

  /**
   * Moves the read position, starting with the next record or batch. Before the first assignment, and during a
   * rebalance, the seek is applied when the partitions are assigned.
   */
  seek(target: SeekTarget): void {
    const { assignment, subscription, isClosing } = this.feed;

    if (typeof target?.topic === 'string' && !subscription.mayCover(target.topic)) {
      throw new KafkaError(
        'NOT_ASSIGNED',
        `Could not seek in ${target.topic}: this consumer does not read that topic.`,
      );
    }

    // After closing, a seek that names a partition fails below with NOT_ASSIGNED, as for any unassigned partition.
    const namesPartition = assignment.hasAssignment && target?.partition !== undefined;
    if (isClosing && assignment.cursors.size === 0 && !namesPartition) throw closedError('consumer');

    assignment.seek(target, (cursor, offset) => this.reader.skipGuard.deferSeek(cursor, offset));
  }

  /**
   * Stops delivering records from these partitions, or from all. The consumer stays in its group, and the pause
   * survives rebalances.
   */
  pause(partitions?: PartitionFilter | readonly PartitionFilter[]): void {
    this.feed.assignment.setPaused(partitions, true);
  }

  /** Undoes `pause`, for all partitions unless some are named. */
  resume(partitions?: PartitionFilter | readonly PartitionFilter[]): void {
    this.feed.assignment.setPaused(partitions, false);
  }

  /** The assigned partitions that are paused. */
  paused(): TopicPartition[] {
    return this.feed.assignment
      .all()
      .filter((cursor) => cursor.isPaused)
      .map(toTopicPartition);
  }

  /**
   * Commits the given offsets. Without any, it commits every delivered record, including the one being processed. It
   * then leaves out the records of an open transaction, and first waits for a pending seek to be resolved.
   */
  async commit(offsets?: readonly OffsetToCommit[], options?: CallOptions): Promise<void> {
    await this.reader.commit(offsets && checkOffsets(offsets), options?.signal);
  }

  [offerOffsets](isBound: boolean): OffsetOffer {
    return this.reader.transactions.join(isBound);
  }

  /**
   * Ends the loop, commits the finished records, and leaves the group. It gives up after `timeoutMs`, by default
   * 30,000.
   */
  async close(options: CloseOptions = {}): Promise<void> {
    checkCloseOptions('consumer.close()', options);

    await this.reader.close(options.timeoutMs);
    this.onClosed();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

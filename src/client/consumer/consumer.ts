import { closedError, KafkaError } from '../../support/errors.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import type { Cluster } from '../cluster/cluster.js';
import { checkOffsets, offerOffsets, type OffsetOffer, type OffsetToCommit } from '../group/types.js';
import { toHealth, type ConsumerHealth } from '../common/health.js';
import { checkCloseOptions, type CallOptions, type CloseOptions } from '../common/options.js';
import { toTopicPartition, type TopicPartition } from '../common/topic-partition.js';
import type { PartitionFilter } from './assignment.js';
import type { Feed } from './feed.js';
import { BatchLoop, RecordLoop } from './loops.js';
import { checkConsumerOptions, type ConsumerOptions } from './options.js';
import { observeLoop } from './processing.js';
import { Reader } from './reader.js';
import { RecordDecoder } from './record-decoder.js';
import { toDestination, type StartOffset } from './start-offset.js';

/** Where to move a partition, all partitions of a topic, or without `topic` all that are assigned. */
export interface SeekTarget extends Partial<PartitionFilter> {
  /** Where to carry on. */
  readonly offset: StartOffset;
}

/**
 * Reads records in a `for await` loop. A record is done, and may be committed, once the loop asks for the next.
 * One that the loop breaks or throws on is delivered again, unless `commit()` was called after it.
 */
export class Consumer<Key = Buffer, Value = Buffer>
  implements AsyncIterable<ConsumerRecord<Key, Value>>, AsyncDisposable
{
  private readonly reader: Reader;
  private readonly feed: Feed;
  private readonly decoder: RecordDecoder<Key, Value>;

  /** @internal */
  constructor(
    cluster: Cluster,
    options: ConsumerOptions<Key, Value>,
    private readonly onClosed: () => void,
  ) {
    checkConsumerOptions(options);

    this.reader = new Reader(cluster, options);
    this.feed = this.reader.feed;
    this.decoder = new RecordDecoder(options.key, options.value);
  }

  [Symbol.asyncIterator](): AsyncIterableIterator<ConsumerRecord<Key, Value>> {
    return observeLoop(this.feed.settings, new RecordLoop(this.reader, this.decoder));
  }

  /** Gives up to `maxPollRecords` at a time, in order within each partition. A batch is never empty. */
  batches(): AsyncIterable<ConsumerRecord<Key, Value>[]> {
    return {
      [Symbol.asyncIterator]: () => observeLoop(this.feed.settings, new BatchLoop(this.reader, this.decoder)),
    };
  }

  /**
   * Resolves once the consumer has joined and knows where it starts, so that no record sent afterwards is missed.
   * A loop starts the consumer by itself.
   */
  start(options?: CallOptions): Promise<void> {
    this.reader.start();
    return this.feed.ready(options?.signal);
  }

  /** The partitions that this consumer reads at the moment. */
  assignment(): TopicPartition[] {
    return this.feed.assignment.all().map(toTopicPartition);
  }

  /** How it is doing now. This makes no request, so a probe may call it often. */
  health(): ConsumerHealth {
    const { feed } = this;
    return toHealth(feed.assignment.hasBegun && !feed.isClosing, feed.problems());
  }

  /** The offset of the next record of a partition; undefined while it is being looked up. */
  position(partition: TopicPartition): bigint | undefined {
    return this.feed.assignment.require(partition, 'tell the position of').position?.offset;
  }

  /** Takes effect from the next record or batch. Before the first assignment, or in a rebalance, it waits for that. */
  seek(target: SeekTarget): void {
    const isAll = target?.topic === undefined && target?.partition === undefined;
    const { assignment, subscription, isClosing } = this.feed;

    if (typeof target?.topic === 'string' && !subscription.mayCover(target.topic)) {
      throw new KafkaError(
        'NOT_ASSIGNED',
        `Could not seek in ${target.topic}: this consumer does not read that topic.`,
      );
    }

    // A partition that was handed over on closing is refused as any other that is not assigned.
    const isChecked = assignment.hasBegun && target?.partition !== undefined;
    if (isClosing && assignment.cursors.size === 0 && !isChecked) throw closedError('consumer');

    const destination = toDestination(target?.offset);
    const offset = typeof destination === 'bigint' ? destination : undefined;

    assignment.seek(isAll ? undefined : [target as PartitionFilter], destination, (cursor) =>
      this.reader.skips.defers(cursor, offset),
    );
  }

  /** Stops delivery from these partitions, or from all. The consumer stays in its group, and the pause outlasts rebalances. */
  pause(partitions?: PartitionFilter | readonly PartitionFilter[]): void {
    this.feed.assignment.setPaused(partitions && [partitions].flat(), true);
  }

  /** Undoes `pause`, for all partitions unless some are named. */
  resume(partitions?: PartitionFilter | readonly PartitionFilter[]): void {
    this.feed.assignment.setPaused(partitions && [partitions].flat(), false);
  }

  /** The assigned partitions that are paused. */
  paused(): TopicPartition[] {
    return this.feed.assignment
      .all()
      .filter((cursor) => cursor.isPaused)
      .map(toTopicPartition);
  }

  /**
   * Commits all that the loop has been handed, including the record in its hands, or else the offsets given. Without
   * offsets, it leaves out the records of an open transaction, and waits for a seek to be looked up.
   */
  async commit(offsets?: readonly OffsetToCommit[], options?: CallOptions): Promise<void> {
    await this.reader.commit(offsets && checkOffsets(offsets), options?.signal);
  }

  [offerOffsets](isBound: boolean): OffsetOffer {
    return this.reader.transactions.join(isBound);
  }

  /** Ends the loop, commits what is done, and leaves the group. It gives up after `timeoutMs`, by default 30,000. */
  async close(options: CloseOptions = {}): Promise<void> {
    checkCloseOptions('consumer.close()', options);

    await this.reader.close(options.timeoutMs);
    this.onClosed();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

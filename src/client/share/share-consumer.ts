import { closedError } from '../../support/errors.js';
import { abortable } from '../../support/async.js';
import { observeLoop } from '../consumer/processing.js';
import { toHealth, type ConsumerHealth } from '../common/health.js';
import { checkCloseOptions, type CallOptions, type CloseOptions } from '../common/options.js';
import { toTopicPartition, type TopicPartition } from '../common/topic-partition.js';
import type { ShareRecord } from './lease.js';
import type { ShareConsumerOptions } from './options.js';
import type { ShareClient, ShareCommitResult } from './share-feed.js';
import { ShareReader } from './share-reader.js';

/**
 * Reads as a member of a share group (KIP-932), in which any number of members take records from the same
 * partitions, and each record is answered by itself. There is no order.
 */
export class ShareConsumer<Key = Buffer, Value = Buffer>
  implements AsyncIterable<ShareRecord<Key, Value>>, AsyncDisposable
{
  readonly #reader: ShareReader<Key, Value>;
  readonly #onClosed: () => void;

  /** @internal */
  constructor(client: ShareClient, options: ShareConsumerOptions<Key, Value>, onClosed: () => void) {
    this.#reader = new ShareReader(client, options);
    this.#onClosed = onClosed;
  }

  [Symbol.asyncIterator](): AsyncIterableIterator<ShareRecord<Key, Value>> {
    return observeLoop(
      this.#reader.feed.settings,
      this.#reader.loop(1, ([record]) => record!),
    );
  }

  /** Gives what was acquired together, up to `maxPollRecords`. A batch is never empty. */
  batches(): AsyncIterable<ShareRecord<Key, Value>[]> {
    const reader = this.#reader;
    const { settings } = reader.feed;

    return {
      [Symbol.asyncIterator]: () =>
        observeLoop(
          settings,
          reader.loop(settings.maxPollRecords, (records) => records),
        ),
    };
  }

  /** Resolves once the member has joined and has asked for its partitions. A loop starts it by itself. */
  start(options?: CallOptions): Promise<void> {
    return this.#reader.feed.ready(options?.signal);
  }

  /** The partitions that this member takes records from. Other members may have them too. */
  assignment(): TopicPartition[] {
    return this.#reader.feed.assignment.map(toTopicPartition);
  }

  /** How it is doing now. This makes no request, so a probe may call it often. */
  health(): ConsumerHealth {
    const { feed } = this.#reader;
    return toHealth(feed.isLive, feed.problems());
  }

  /**
   * Sends the answers given so far, and tells for each partition what became of those since the last commit.
   * In the implicit mode it first accepts what the loop holds.
   */
  async commit(options?: CallOptions): Promise<ShareCommitResult[]> {
    const { feed } = this.#reader;
    if (feed.isClosing) throw feed.failure ?? closedError('share consumer');

    this.#reader.finishHeld();
    return abortable(feed.commit(), options?.signal);
  }

  /** Ends the loop, sends the answers given so far, releases all other records, and leaves the group. */
  async close(options: CloseOptions = {}): Promise<void> {
    checkCloseOptions('shareConsumer.close()', options);

    await this.#reader.close(options.timeoutMs);
    this.#onClosed();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

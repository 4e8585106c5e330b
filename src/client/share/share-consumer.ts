import { closedError } from '../../support/errors.js';
import { abortable } from '../../support/async.js';
import { observeLoop } from '../common/processing-event.js';
import { toHealth, type ConsumerHealth } from '../common/health.js';
import { checkCloseOptions, type CallOptions, type CloseOptions } from '../common/options.js';
import { toTopicPartition, type TopicPartition } from '../common/topic-partition.js';
import type { ShareRecord } from './share-record.js';
import type { ShareConsumerOptions } from './options.js';
import type { ShareClient, ShareCommitResult } from './share-feed.js';
import { ShareReader } from './share-reader.js';

/**
 * Reads records as a member of a share group (KIP-932). Create one with `kafka.shareConsumer()`.
 *
 * Any number of members take records from the same partitions, and each record is acknowledged on its own. Records have
 * no order.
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

  /** Yields the records that were acquired together, up to `maxPollRecords`. An array is never empty. */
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

  /**
   * Joins the group, and resolves once the member has fetched from its partitions. Calling it is optional: a loop
   * starts the consumer too.
   */
  start(options?: CallOptions): Promise<void> {
    return this.#reader.feed.ready(options?.signal);
  }

  /** The partitions that this member reads from. Other members may read from them too. */
  assignment(): TopicPartition[] {
    return this.#reader.feed.assignment.map(toTopicPartition);
  }

  /** Returns the consumer's current health. It sends no request, so a probe may call it often. */
  health(): ConsumerHealth {
    const { feed } = this.#reader;
    return toHealth(feed.isLive, feed.problems());
  }

  /**
   * Sends the pending acknowledgements, and returns for each partition whether those since the last commit succeeded.
   * In implicit mode it first accepts the records that the loop is processing.
   */
  async commit(options?: CallOptions): Promise<ShareCommitResult[]> {
    const { feed } = this.#reader;
    if (feed.isClosing) throw feed.failure ?? closedError('share consumer');

    this.#reader.finishInProgress();
    return abortable(feed.commit(), options?.signal);
  }

  /** Ends the loop, sends the pending acknowledgements, releases all other records, and leaves the group. */
  async close(options: CloseOptions = {}): Promise<void> {
    checkCloseOptions('shareConsumer.close()', options);

    await this.#reader.close(options.timeoutMs);
    this.#onClosed();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

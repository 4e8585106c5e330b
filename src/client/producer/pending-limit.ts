import { KafkaError } from '../../support/errors.js';

/**
 * Enforces `maxWaitingBytes`, the limit on records that are not in a batch yet. The Java producer blocks the calling
 * thread instead, which is not possible for a send that is not awaited.
 *
 * No record can be sent until the event loop runs, so a large synchronous burst of sends, such as one big array, would
 * always hit the limit. One such burst at a time is therefore accepted whole. Its records beyond the limit are not
 * counted, so they take no room from others.
 */
export class PendingLimit {
  bytes = 0;

  private burstRecords = 0;
  private isBurstOpen = false;

  constructor(
    private readonly limit: number,
    private readonly topics: { readonly size: number },
  ) {}

  /**
   * Whether a topic with `topicBytes` pending may add a record. One stuck topic can use up the whole limit, so every
   * topic is also guaranteed an equal share of the limit on top of that.
   */
  hasRoomForTopic(topicBytes: number): boolean {
    return this.bytes < this.limit || topicBytes * this.topics.size < this.limit;
  }

  /** Accepts a record beyond the limit as part of the burst. Throws if an earlier burst is still pending. */
  joinBurst(): void {
    if (this.burstRecords === 0 && !this.isBurstOpen) {
      this.isBurstOpen = true;
      setImmediate(() => (this.isBurstOpen = false));
    }

    if (!this.isBurstOpen) throw this.bufferFullError();
    this.burstRecords++;
  }

  leaveBurst(): void {
    this.burstRecords--;
  }

  private bufferFullError(): KafkaError {
    const message =
      `Records come faster than Kafka takes them, and those that wait have filled maxWaitingBytes (${this.limit}). ` +
      'Await the sends or give sendAll() a stream, or raise that option.';

    return new KafkaError('BUFFER_FULL', message, { retriable: true });
  }
}

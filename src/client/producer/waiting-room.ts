import { KafkaError } from '../../support/errors.js';

/**
 * Bounds the records that are in no batch yet. Java's producer blocks its caller instead, which a send that
 * nobody awaits cannot do.
 *
 * No record can move before the event loop turns. So one burst at a time, such as a large array, is let in whole,
 * and what it has beyond the limit takes no room from others.
 */
export class WaitingRoom {
  bytes = 0;

  private burstRecords = 0;
  private isBurstOpen = false;

  constructor(
    private readonly limit: number,
    private readonly topics: { readonly size: number },
  ) {}

  /** A topic that is stuck may have filled the room, so each is sure of an equal part besides. */
  hasRoomBeside(topicBytes: number): boolean {
    return this.bytes < this.limit || topicBytes * this.topics.size < this.limit;
  }

  /** For a record that found no room. Throws unless it is part of the burst. */
  joinBurst(): void {
    if (this.burstRecords === 0 && !this.isBurstOpen) {
      this.isBurstOpen = true;
      setImmediate(() => (this.isBurstOpen = false));
    }

    if (!this.isBurstOpen) throw this.full();
    this.burstRecords++;
  }

  leaveBurst(): void {
    this.burstRecords--;
  }

  private full(): KafkaError {
    const message =
      `Records come faster than Kafka takes them, and those that wait have filled maxWaitingBytes (${this.limit}). ` +
      'Await the sends or give sendAll() a stream, or raise that option.';

    return new KafkaError('BUFFER_FULL', message, { retriable: true });
  }
}

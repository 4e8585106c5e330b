import type { KafkaError } from '../../support/errors.js';
import type { Log } from '../../support/log.js';
import type { TopicIdPartition } from './acknowledgements.js';
import type { Acquisition } from './acquisition.js';
import { AcquisitionLock, type LockSession } from './acquisition-lock.js';
import type { AckQueue } from './ack-queue.js';

/** How much is decompressed for the application at a time. A single batch may exceed it. */
const MAX_DECODED_BYTES = 16 * 1024 * 1024;

export interface PartitionError {
  readonly target: TopicIdPartition;
  readonly error: KafkaError;
}

/**
 * The records that a session has acquired and not yet decoded. They are decoded in parts, because a small compressed
 * response can expand to more than fits in memory.
 */
export class ShareFetchBuffer {
  private unread: { readonly acquisition: Acquisition; readonly expiresAt: number }[] = [];
  private failure: PartitionError | undefined;

  constructor(
    private readonly session: LockSession,
    private readonly acks: AckQueue,
    private readonly log: Log,
  ) {}

  get isEmpty(): boolean {
    return this.unread.length === 0 && !this.failure;
  }

  add(acquisition: Acquisition, expiresAt: number): void {
    if (!acquisition.isConsumed) this.unread.push({ acquisition, expiresAt });
  }

  /**
   * Returns records or an error, never both. An error ends the application's loop, which would release any valid
   * records that came with it. That would repeat until they reached the delivery limit and the broker dropped them.
   */
  async take(): Promise<AcquisitionLock[] | PartitionError> {
    const locks: AcquisitionLock[] = [];

    for (let room = MAX_DECODED_BYTES; room > 0 && this.unread.length > 0 && !this.failure;) {
      const { acquisition, expiresAt } = this.unread[0]!;
      const { target } = acquisition;
      const { records, autoAcks, expandedBytes, error } = await acquisition.read(room);

      for (const { raw, deliveryCount } of records)
        locks.push(new AcquisitionLock(raw, deliveryCount, target, this.session, expiresAt));
      for (const { firstOffset, lastOffset, type } of autoAcks)
        this.acks.add(target, firstOffset, lastOffset, type);

      // Logged here, because the application may close before it gets the error, and this may have been the last
      // delivery.
      if (error) this.log.warn(error.message);

      this.failure = error && { target, error };
      room -= expandedBytes;
      if (acquisition.isConsumed) this.unread.shift();
    }

    const { failure } = this;
    if (locks.length > 0 || !failure) return locks;

    this.failure = undefined;
    return failure;
  }

  clear(): void {
    this.unread = [];
  }
}

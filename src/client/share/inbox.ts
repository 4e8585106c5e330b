import type { KafkaError } from '../../support/errors.js';
import type { Log } from '../../support/log.js';
import type { SharePartition } from './acknowledgements.js';
import type { Acquisition } from './acquisition.js';
import { Lease, type Lessor } from './lease.js';
import type { Outbox } from './outbox.js';

/** How much is decompressed for the application at a time. A single batch may exceed it. */
const HELPING_BYTES = 16 * 1024 * 1024;

export interface Fault {
  readonly target: SharePartition;
  readonly error: KafkaError;
}

/**
 * The records that a session has acquired and not yet decoded. They are decoded in parts, because a small compressed
 * response can expand to more than fits in memory.
 */
export class Inbox {
  private unread: { readonly acquisition: Acquisition; readonly expiresAt: number }[] = [];
  private fault: Fault | undefined;

  constructor(
    private readonly lessor: Lessor,
    private readonly outbox: Outbox,
    private readonly log: Log,
  ) {}

  get isEmpty(): boolean {
    return this.unread.length === 0 && !this.fault;
  }

  add(acquisition: Acquisition, expiresAt: number): void {
    if (!acquisition.isSpent) this.unread.push({ acquisition, expiresAt });
  }

  /**
   * Returns records or an error, never both. The error ends the application's loop, which would release the valid
   * records with it. That would repeat until they reached the delivery limit and the broker dropped them.
   */
  async take(): Promise<Lease[] | Fault> {
    const leases: Lease[] = [];

    for (let room = HELPING_BYTES; room > 0 && this.unread.length > 0 && !this.fault;) {
      const { acquisition, expiresAt } = this.unread[0]!;
      const { target } = acquisition;
      const { records, leftovers, expandedBytes, fault } = await acquisition.read(room);

      for (const { raw, deliveryCount } of records)
        leases.push(new Lease(raw, deliveryCount, target, this.lessor, expiresAt));
      for (const { firstOffset, lastOffset, type } of leftovers)
        this.outbox.add(target, firstOffset, lastOffset, type);

      // Logged here, because the application may close before it gets the error, and this may have been the last
      // delivery.
      if (fault) this.log.warn(fault.message);

      this.fault = fault && { target, error: fault };
      room -= expandedBytes;
      if (acquisition.isSpent) this.unread.shift();
    }

    const { fault } = this;
    if (leases.length > 0 || !fault) return leases;

    this.fault = undefined;
    return fault;
  }

  clear(): void {
    this.unread = [];
  }
}

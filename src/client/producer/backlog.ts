import type { OutgoingRecord } from '../../protocol/records/batch-writer.js';
import { Deferred } from '../../support/async.js';
import type { ProducerBatch } from './producer-batch.js';
import type { AnyRecord } from './record-encoder.js';
import type { PendingLimit } from './pending-limit.js';

/** An estimate of the memory that a pending record's objects and promises take. */
const RECORD_OVERHEAD_BYTES = 1536;

/** The batch that a record was appended to, and its index there. */
export interface BatchPosition {
  readonly batch: ProducerBatch;
  readonly index: number;
}

/** A record that is not in a batch yet. */
export class PendingRecord extends Deferred<BatchPosition> {
  readonly since = performance.now();
  next: PendingRecord | undefined;
  /** The serialized record. Undefined while an asynchronous serde is running. */
  record: OutgoingRecord | undefined;
  /** The bytes that it counts against `maxWaitingBytes`. */
  bytes = 0;
  /** Whether it is waiting for a metadata refresh, because it names a partition that is not known yet. */
  awaitsMetadata = false;
  isDone = false;

  constructor(
    /** Returns the record from which the partition is chosen. */
    readonly source: () => AnyRecord,
    /** Whether it was accepted beyond `maxWaitingBytes`, as part of a synchronous burst. See `PendingLimit`. */
    readonly isInBurst: boolean,
  ) {
    super();
  }
}

/**
 * A linked list of one topic's records that are waiting for metadata, buffer memory or a serde. Later records queue
 * behind them even if they are ready, to preserve the order of sends.
 */
export class Backlog {
  last: PendingRecord | undefined;

  private head: PendingRecord | undefined;
  private progressedAt = 0;
  private bytes = 0;

  constructor(private readonly limit: PendingLimit) {}

  /** The oldest record that is still waiting. Reading this property unlinks the records before it, which are done. */
  get first(): PendingRecord | undefined {
    while (this.head?.isDone) {
      const done = this.head;
      this.head = done.next;

      // A serde that never finishes keeps its record in memory. If that record stayed linked, it would keep all later
      // records in memory too.
      done.next = undefined;
    }

    if (!this.head) this.last = undefined;

    return this.head;
  }

  /**
   * The time since which the first record has waited without progress. `maxBlockMs` counts from here, so a long backlog
   * does not time out while it is moving.
   */
  get stalledSince(): number {
    return Math.max(this.first?.since ?? Infinity, this.progressedAt);
  }

  /** Throws BUFFER_FULL if `maxWaitingBytes` is exceeded. */
  add(source: () => AnyRecord): PendingRecord {
    const pending = new PendingRecord(source, !this.limit.hasRoomForTopic(this.bytes));

    if (pending.isInBurst) this.limit.joinBurst();
    this.countBytes(pending, RECORD_OVERHEAD_BYTES);

    if (this.first) this.last!.next = pending;
    else this.head = pending;

    return (this.last = pending);
  }

  /** Stores the serialized record, which must not share any buffer with the caller. */
  setSerialized(pending: PendingRecord, record: OutgoingRecord): void {
    if (pending.isDone) return;

    pending.record = record;
    this.countBytes(pending, record.maxBytes);
  }

  complete(pending: PendingRecord, batch: ProducerBatch): void {
    this.finish(pending);
    this.progressedAt = performance.now();
    pending.resolve({ batch, index: batch.count - 1 });
  }

  fail(pending: PendingRecord, error: unknown): void {
    this.finish(pending);
    pending.reject(error);
  }

  /** Fails all records after this one. Call it right after `fail`, before reading `first` unlinks the failed record. */
  failBehind({ next }: PendingRecord, error: unknown): void {
    for (let pending = next; pending; pending = pending.next) if (!pending.isDone) this.fail(pending, error);
  }

  private countBytes(pending: PendingRecord, bytes: number): void {
    if (pending.isInBurst) return;

    pending.bytes += bytes;
    this.bytes += bytes;
    this.limit.bytes += bytes;
  }

  private finish(pending: PendingRecord): void {
    if (pending.isInBurst) this.limit.leaveBurst();

    this.countBytes(pending, -pending.bytes);
    pending.record = undefined;
    pending.isDone = true;
  }
}

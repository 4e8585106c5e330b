import type { OutgoingRecord } from '../../protocol/records/batch-writer.js';
import { Deferred } from '../../support/async.js';
import type { Batch } from './batch.js';
import type { AnyRecord } from './record-encoder.js';
import type { WaitingRoom } from './waiting-room.js';

/** An estimate of the memory that a pending record's objects and promises take. */
const WAITER_BYTES = 1536;

/** The batch that a record was appended to, and its index there. */
export interface Placement {
  readonly batch: Batch;
  readonly index: number;
}

/** A record that is not in a batch yet. */
export class Waiter extends Deferred<Placement> {
  readonly since = performance.now();
  next: Waiter | undefined;
  /** The serialized record. Undefined while an asynchronous serde is running. */
  record: OutgoingRecord | undefined;
  /** The bytes that it counts against `maxWaitingBytes`. */
  bytes = 0;
  /** Whether it is waiting for a metadata refresh, because it names a partition that is not known yet. */
  isHeld = false;
  isDone = false;

  constructor(
    /** Returns the record from which the partition is chosen. */
    readonly source: () => AnyRecord,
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
  last: Waiter | undefined;

  private head: Waiter | undefined;
  private movedAt = 0;
  private bytes = 0;

  constructor(private readonly room: WaitingRoom) {}

  /** The oldest record that is still waiting. Reading it unlinks the finished records before it. */
  get first(): Waiter | undefined {
    while (this.head?.isDone) {
      const done = this.head;
      this.head = done.next;

      // A serde that never finishes keeps its record alive. Unlinking stops that from keeping all later ones alive.
      done.next = undefined;
    }

    if (!this.head) this.last = undefined;

    return this.head;
  }

  /**
   * Since when the first record has waited without progress. `maxBlockMs` counts from here, so a long backlog does not
   * time out while it is moving.
   */
  get stuckSince(): number {
    return Math.max(this.first?.since ?? Infinity, this.movedAt);
  }

  /** Throws BUFFER_FULL if `maxWaitingBytes` is exceeded. */
  add(source: () => AnyRecord): Waiter {
    const waiter = new Waiter(source, !this.room.hasRoomBeside(this.bytes));

    if (waiter.isInBurst) this.room.joinBurst();
    this.charge(waiter, WAITER_BYTES);

    if (this.first) this.last!.next = waiter;
    else this.head = waiter;

    return (this.last = waiter);
  }

  /** Stores the serialized record, which must not share any buffer with the caller. */
  prepare(waiter: Waiter, record: OutgoingRecord): void {
    if (waiter.isDone) return;

    waiter.record = record;
    this.charge(waiter, record.maxBytes);
  }

  place(waiter: Waiter, batch: Batch): void {
    this.finish(waiter);
    this.movedAt = performance.now();
    waiter.resolve({ batch, index: batch.count - 1 });
  }

  drop(waiter: Waiter, error: unknown): void {
    this.finish(waiter);
    waiter.reject(error);
  }

  /** Fails all records after this one. Call it right after `fail`, before reading `first` unlinks the failed record. */
  dropBehind({ next }: Waiter, error: unknown): void {
    for (let waiter = next; waiter; waiter = waiter.next) if (!waiter.isDone) this.drop(waiter, error);
  }

  private charge(waiter: Waiter, bytes: number): void {
    if (waiter.isInBurst) return;

    waiter.bytes += bytes;
    this.bytes += bytes;
    this.room.bytes += bytes;
  }

  private finish(waiter: Waiter): void {
    if (waiter.isInBurst) this.room.leaveBurst();

    this.charge(waiter, -waiter.bytes);
    waiter.record = undefined;
    waiter.isDone = true;
  }
}

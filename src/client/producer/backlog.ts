import type { OutgoingRecord } from '../../protocol/records/batch-writer.js';
import { Deferred } from '../../support/async.js';
import type { Batch } from './batch.js';
import type { AnyRecord } from './record-encoder.js';
import type { WaitingRoom } from './waiting-room.js';

/** Roughly what a waiting record's objects and promises take. */
const WAITER_BYTES = 1536;

/** Where a record ended up. */
export interface Placement {
  readonly batch: Batch;
  readonly index: number;
}

/** A record that is not in a batch yet. */
export class Waiter extends Deferred<Placement> {
  readonly since = performance.now();
  next: Waiter | undefined;
  /** Undefined while something asynchronous prepares it. */
  record: OutgoingRecord | undefined;
  /** What it takes of the waiting room. */
  bytes = 0;
  /** Whether it waits for a refresh of metadata. */
  isHeld = false;
  isDone = false;

  constructor(
    /** Gives what the choice of its partition goes by. */
    readonly source: () => AnyRecord,
    readonly isInBurst: boolean,
  ) {
    super();
  }
}

/** One topic's records that wait for metadata, memory or a serde. Later ones queue behind, to keep their order. */
export class Backlog {
  last: Waiter | undefined;

  private head: Waiter | undefined;
  private movedAt = 0;
  private bytes = 0;

  constructor(private readonly room: WaitingRoom) {}

  /** The oldest that still waits. */
  get first(): Waiter | undefined {
    while (this.head?.isDone) {
      const done = this.head;
      this.head = done.next;

      // A serde that never finishes keeps its waiter alive, which must not keep all later ones.
      done.next = undefined;
    }

    if (!this.head) this.last = undefined;

    return this.head;
  }

  /** Since when the first has waited with nothing moving. A long line that moves is no reason to give up. */
  get stuckSince(): number {
    return Math.max(this.first?.since ?? Infinity, this.movedAt);
  }

  /** Throws if too much is waiting already. */
  add(source: () => AnyRecord): Waiter {
    const waiter = new Waiter(source, !this.room.hasRoomBeside(this.bytes));

    if (waiter.isInBurst) this.room.joinBurst();
    this.charge(waiter, WAITER_BYTES);

    if (this.first) this.last!.next = waiter;
    else this.head = waiter;

    return (this.last = waiter);
  }

  /** `record` must share no buffer with the caller. */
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

  /** Call it right after `drop`: `first` unlinks the records that are done. */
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

/** What the budget needs from a cursor. */
export interface BudgetedCursor {
  readonly isOpen: boolean;
  /** Decodes the batch that had to wait because `tryAdmit` returned false. */
  decodeQueued(): void;
}

/**
 * Limits the memory of the decoded batches that a feed's cursors are reading from. Once the limit is reached, a cursor
 * that needs to decode its next batch waits in a queue.
 */
export class DecodeBudget {
  private readonly charges = new Map<BudgetedCursor, number>();
  private readonly decompressing = new Set<BudgetedCursor>();
  private readonly queue = new Set<BudgetedCursor>();
  private bytes = 0;
  private isAdmitting = false;

  constructor(private readonly limit: number) {}

  /** Whether records that were fetched already are about to become ready. */
  get isBusy(): boolean {
    return this.queue.size > 0 || this.decompressing.size > 0;
  }

  /** Returns whether the cursor may decode a batch now. If not, it is queued. */
  tryAdmit(cursor: BudgetedCursor): boolean {
    if (this.bytes < this.limit) return true;

    this.queue.add(cursor);
    return false;
  }

  /** Charges an estimate for a batch that is being decompressed on the thread pool, whose size is not known yet. */
  reserve(cursor: BudgetedCursor, maxBytes: number): void {
    this.decompressing.add(cursor);
    this.setCharge(cursor, Math.min(maxBytes, this.limit));
  }

  charge(cursor: BudgetedCursor, bytes: number): void {
    this.decompressing.delete(cursor);
    this.setCharge(cursor, bytes);
  }

  release(cursor: BudgetedCursor): void {
    this.decompressing.delete(cursor);
    this.setCharge(cursor, 0);
  }

  /** Removes a cursor from the queue, because it has nothing left to decode. */
  dequeue(cursor: BudgetedCursor): void {
    this.queue.delete(cursor);
  }

  /** The application can use none of the decoded records, so the next cursor is admitted even beyond the limit. */
  onRecordsNeeded(): void {
    if (this.decompressing.size === 0) this.admitNext();
  }

  private setCharge(cursor: BudgetedCursor, bytes: number): void {
    this.bytes += bytes - (this.charges.get(cursor) ?? 0);

    if (bytes > 0) this.charges.set(cursor, bytes);
    else this.charges.delete(cursor);

    if (this.isAdmitting) return;

    this.isAdmitting = true;
    while (this.bytes < this.limit && this.queue.size > 0) this.admitNext();
    this.isAdmitting = false;
  }

  /** Skips a cursor that was paused while it waited. That one asks again when it is resumed. */
  private admitNext(): void {
    for (const cursor of this.queue) {
      this.queue.delete(cursor);
      if (cursor.isOpen) return cursor.decodeQueued();
    }
  }
}

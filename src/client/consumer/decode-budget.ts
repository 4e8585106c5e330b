/** What the budget needs from a cursor. */
export interface Decoder {
  readonly isOpen: boolean;
  /** Decodes the batch that had to wait because `tryAdmit` returned false. */
  decodeInTurn(): void;
}

/**
 * Limits the memory of the decoded batches that a feed's cursors are reading from. Once the limit is reached, a cursor
 * that needs to decode its next batch waits in a queue.
 */
export class DecodeBudget {
  private readonly charges = new Map<Decoder, number>();
  private readonly decompressing = new Set<Decoder>();
  private readonly line = new Set<Decoder>();
  private bytes = 0;
  private isServing = false;

  constructor(private readonly limit: number) {}

  /** Whether records that were fetched already are about to become ready. */
  get isBusy(): boolean {
    return this.line.size > 0 || this.decompressing.size > 0;
  }

  /** Returns whether the cursor may decode a batch now. If not, it is queued. */
  admits(decoder: Decoder): boolean {
    if (this.bytes < this.limit) return true;

    this.line.add(decoder);
    return false;
  }

  /** Charges an estimate for a batch that is being decompressed on the thread pool, whose size is not known yet. */
  reserve(decoder: Decoder, mostBytes: number): void {
    this.decompressing.add(decoder);
    this.set(decoder, Math.min(mostBytes, this.limit));
  }

  charge(decoder: Decoder, bytes: number): void {
    this.decompressing.delete(decoder);
    this.set(decoder, bytes);
  }

  release(decoder: Decoder): void {
    this.decompressing.delete(decoder);
    this.set(decoder, 0);
  }

  /** For a cursor that has nothing left to decode. */
  leaveLine(decoder: Decoder): void {
    this.line.delete(decoder);
  }

  /** The application can use none of the decoded records, so the next cursor is admitted even beyond the limit. */
  onHungry(): void {
    if (this.decompressing.size === 0) this.serveNext();
  }

  private set(decoder: Decoder, bytes: number): void {
    this.bytes += bytes - (this.charges.get(decoder) ?? 0);

    if (bytes > 0) this.charges.set(decoder, bytes);
    else this.charges.delete(decoder);

    if (this.isServing) return;

    this.isServing = true;
    while (this.bytes < this.limit && this.line.size > 0) this.serveNext();
    this.isServing = false;
  }

  /** Skips a cursor that was paused while it waited. That one asks again when it is resumed. */
  private serveNext(): void {
    for (const decoder of this.line) {
      this.line.delete(decoder);
      if (decoder.isOpen) return decoder.decodeInTurn();
    }
  }
}

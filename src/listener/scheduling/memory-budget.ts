/** Roughly what the objects of a record take, beside its bytes. */
const RECORD_OVERHEAD_BYTES = 400;

/** A lane, as the load sees it. */
interface Carrier {
  /** What its unfinished records take. */
  heldBytes: number;
  wake(): void;
}

/** The memory of a member's unfinished records. Past its limit, each lane gets no more than an equal part. */
export class Load {
  private bytes = 0;
  private readonly heldBack = new Set<Carrier>();

  constructor(
    readonly limit: number,
    private readonly lanes: { readonly size: number },
  ) {}

  get isOverLimit(): boolean {
    return this.bytes >= this.limit;
  }

  /** A lane that is held back is woken once there is room again. */
  holdsBack(lane: Carrier): boolean {
    if (!this.isOverLimit || lane.heldBytes * this.lanes.size < this.limit) return false;

    this.heldBack.add(lane);
    return true;
  }

  add(lane: Carrier, recordBytes: number): void {
    lane.heldBytes += recordBytes + RECORD_OVERHEAD_BYTES;
    this.bytes += recordBytes + RECORD_OVERHEAD_BYTES;
  }

  remove(lane: Carrier, recordBytes: number): void {
    lane.heldBytes -= recordBytes + RECORD_OVERHEAD_BYTES;
    this.bytes -= recordBytes + RECORD_OVERHEAD_BYTES;
    if (this.heldBack.size === 0 || this.isOverLimit) return;

    for (const other of this.heldBack) other.wake();
    this.heldBack.clear();
  }

  forget(lane: Carrier): void {
    this.heldBack.delete(lane);
  }
}

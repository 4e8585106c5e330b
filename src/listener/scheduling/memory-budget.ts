/** The approximate size of a record's objects, in addition to its key, value and headers. */
const RECORD_OVERHEAD_BYTES = 400;

/** The part of a `Lane` that the budget uses. */
interface BudgetedLane {
  /** The memory that its unfinished records use. */
  unfinishedBytes: number;
  wake(): void;
}

/**
 * Limits the memory of a member's unfinished records. Once the total reaches the limit, only lanes that use less than
 * an equal share may take more records.
 */
export class MemoryBudget {
  private bytes = 0;
  private readonly waitingLanes = new Set<BudgetedLane>();

  constructor(
    readonly limit: number,
    private readonly lanes: { readonly size: number },
  ) {}

  get isOverLimit(): boolean {
    return this.bytes >= this.limit;
  }

  /** Whether the lane must wait before taking a record. If so, it is woken when the total falls below the limit. */
  mustWait(lane: BudgetedLane): boolean {
    if (!this.isOverLimit || lane.unfinishedBytes * this.lanes.size < this.limit) return false;

    this.waitingLanes.add(lane);
    return true;
  }

  add(lane: BudgetedLane, recordBytes: number): void {
    lane.unfinishedBytes += recordBytes + RECORD_OVERHEAD_BYTES;
    this.bytes += recordBytes + RECORD_OVERHEAD_BYTES;
  }

  remove(lane: BudgetedLane, recordBytes: number): void {
    lane.unfinishedBytes -= recordBytes + RECORD_OVERHEAD_BYTES;
    this.bytes -= recordBytes + RECORD_OVERHEAD_BYTES;
    if (this.waitingLanes.size === 0 || this.isOverLimit) return;

    for (const other of this.waitingLanes) other.wake();
    this.waitingLanes.clear();
  }

  cancelWait(lane: BudgetedLane): void {
    this.waitingLanes.delete(lane);
  }
}

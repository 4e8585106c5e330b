/** Roughly what the objects of a record take, beside its bytes. */
const RECORD_OVERHEAD_BYTES = 400;

/** A lane, as the load sees it. */
interface BudgetedLane {
  /** What its unfinished records take. */
  unfinishedBytes: number;
  wake(): void;
}

/** The memory of a member's unfinished records. Past its limit, each lane gets no more than an equal part. */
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

  /** A lane that is held back is woken once there is room again. */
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

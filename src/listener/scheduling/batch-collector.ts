import { groupBy } from '../../client/common/topic-partition.js';
import { DeadlineTimer } from '../../support/async.js';
import type { BatchOptions } from '../options/listener-options.js';
import { Job } from './job.js';
import type { Lane } from './lane.js';

/** Builds the jobs of a batch listener from the lanes that have records, within `maxSize` and `maxWaitMs`. */
export class BatchCollector {
  private openBatch = new Job([], [], undefined);
  private deadline = 0;
  private isFlushing = false;
  private readonly waitTimer: DeadlineTimer;

  constructor(
    private readonly options: Required<BatchOptions>,
    onDeadline: () => void,
  ) {
    this.waitTimer = new DeadlineTimer(onDeadline);
  }

  get hasOpenBatch(): boolean {
    return this.openBatch.entries.length > 0;
  }

  /**
   * Adds records to the open batch, and returns it once it is full or has waited long enough. Removes lanes with
   * nothing to add from `candidates`.
   */
  collect(candidates: Set<Lane>): Job | undefined {
    const { openBatch: job, options } = this;

    for (const lane of Array.from(candidates)) {
      if (job.entries.length >= options.maxSize) break;

      candidates.delete(lane);
      if (this.takeFrom(lane)) candidates.add(lane);
    }

    if (job.entries.length === 0) return undefined;

    if (job.entries.length < options.maxSize && !this.isFlushing && performance.now() < this.deadline) {
      this.waitTimer.setNoLaterThan(this.deadline);
      return undefined;
    }

    this.waitTimer.cancel();
    this.openBatch = new Job([], [], undefined);

    if (options.maxWaitMs > 0 && job.heads.length > 1) groupByLane(job);
    return job;
  }

  flush(): void {
    this.isFlushing = true;
  }

  stop(): void {
    this.waitTimer.cancel();
  }

  /** Moves records from the lane into the open batch. Returns whether the lane has more. */
  private takeFrom(lane: Lane): boolean {
    const { openBatch: job, options } = this;
    let isInBatch = job.heads.some((head) => head.lane === lane && !head.isRemoved);

    if (!isInBatch && !lane.hasFreeTurn()) return false;

    while (lane.hasRecord()) {
      if (job.entries.length >= options.maxSize) return true;
      if (job.entries.length === 0) this.deadline = performance.now() + options.maxWaitMs;

      const entry = lane.take();
      job.entries.push(entry);

      if (!isInBatch) job.heads.push(entry);
      isInBatch ||= lane.tryTakeTurn(job);
    }

    return false;
  }
}

/**
 * Makes each partition's entries contiguous. "The records before the failed one" are then the same whether the handler
 * iterates over `records` or `byPartition()`.
 */
function groupByLane({ entries }: Job): void {
  let index = 0;
  for (const group of groupBy(entries, ({ lane }) => lane).values())
    for (const entry of group) entries[index++] = entry;
}

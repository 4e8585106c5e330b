import { groupBy } from '../../client/common/topic-partition.js';
import { DeadlineTimer } from '../../support/async.js';
import type { BatchOptions } from '../options/listener-options.js';
import { Job } from './job.js';
import type { Lane } from './lane.js';

/** Gathers the next batch from the lanes that have records. */
export class BatchCollector {
  private forming = new Job([], [], undefined);
  private dueAt = 0;
  private isHurried = false;
  private readonly alarm: DeadlineTimer;

  constructor(
    private readonly options: Required<BatchOptions>,
    onDue: () => void,
  ) {
    this.alarm = new DeadlineTimer(onDue);
  }

  get isGathering(): boolean {
    return this.forming.entries.length > 0;
  }

  /** Gives the batch once it is full or has waited long enough. Lanes with nothing to add leave `candidates`. */
  collect(candidates: Set<Lane>): Job | undefined {
    const { forming: job, options } = this;

    for (const lane of Array.from(candidates)) {
      if (job.entries.length >= options.maxSize) break;

      candidates.delete(lane);
      if (this.takeFrom(lane)) candidates.add(lane);
    }

    if (job.entries.length === 0) return undefined;

    if (job.entries.length < options.maxSize && !this.isHurried && performance.now() < this.dueAt) {
      this.alarm.setNoLaterThan(this.dueAt);
      return undefined;
    }

    this.alarm.cancel();
    this.forming = new Job([], [], undefined);

    if (options.maxWaitMs > 0 && job.heads.length > 1) groupByLane(job);
    return job;
  }

  hurry(): void {
    this.isHurried = true;
  }

  stop(): void {
    this.alarm.cancel();
  }

  /** Tells whether the lane may have more. */
  private takeFrom(lane: Lane): boolean {
    const { forming: job, options } = this;
    let isIn = job.heads.some((head) => head.lane === lane && !head.isDone);

    if (!isIn && !lane.hasFreeTurn()) return false;

    while (lane.hasRecord()) {
      if (job.entries.length >= options.maxSize) return true;
      if (job.entries.length === 0) this.dueAt = performance.now() + options.maxWaitMs;

      const entry = lane.take();
      job.entries.push(entry);

      if (!isIn) job.heads.push(entry);
      isIn ||= lane.admit(job);
    }

    return false;
  }
}

/** "The records before the one that failed" must be the same ones whether or not a handler goes by partition. */
function groupByLane({ entries }: Job): void {
  let index = 0;
  for (const group of groupBy(entries, ({ lane }) => lane).values())
    for (const entry of group) entries[index++] = entry;
}

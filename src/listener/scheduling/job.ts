import { UNACKED, type Entry } from './entry.js';
import type { CallbackScope } from '../callbacks/callback-scope.js';

/**
 * The unit of scheduling: one record or one batch for the handler. It holds a turn (its place in the partition or key
 * order) in each of its lanes.
 */
export class Job {
  /** The `CallbackScope` of the job's latest execution. */
  scope: CallbackScope | undefined = undefined;
  /** Its index in the scheduler's `asyncJobs`. */
  asyncIndex = 0;
  /**
   * When `Scheduler.longestCallMs` first saw the job running. Using that in place of its start saves reading the clock
   * for every job.
   */
  firstSeenRunningAt: number | undefined = undefined;
  /** The earliest time at which it may run, on the clock of `performance.now()`. */
  notBefore = 0;

  constructor(
    readonly entries: Entry[],
    /** The first entry from each of its lanes. */
    readonly heads: Entry[],
    /** The record key, if `parallel.ordering` is `'key'`. */
    readonly key: string | undefined,
  ) {}

  get isRunning(): boolean {
    return this.scope?.isRunning === true;
  }

  /** Runs the job again after `delayMs`. The job must have one lane, and hold its turn. */
  rerun(delayMs = 0): void {
    this.heads[0]!.lane.rerun(this, delayMs);
  }

  /** Ends the job's wait for a `rerun`. Returns whether it was waiting. */
  skipBackOff(): boolean {
    return this.heads[0]!.lane.skipBackOff(this);
  }

  /**
   * Returns one job for each lane that still has entries to process in this job, and ends its turn in the other lanes.
   */
  split(): Job[] {
    const parts: Job[] = [];

    for (const head of this.heads) {
      const rest = this.entries.filter(
        ({ lane, epoch, isRemoved, outcome }) =>
          lane === head.lane && epoch === head.epoch && !isRemoved && outcome !== UNACKED,
      );

      if (rest.length > 0) parts.push(Job.of(rest, this.key));
      else head.lane.endTurn(head, this.key);
    }

    return parts;
  }

  /** Returns the leading entries that satisfy `predicate`. */
  takeWhile(predicate: (entry: Entry) => boolean): Entry[] {
    const end = this.entries.findIndex((entry) => !predicate(entry));
    return end < 0 ? this.entries : this.entries.slice(0, end);
  }

  /** Creates a job from entries of one lane. */
  static of(entries: Entry[], key?: string): Job {
    return new Job(entries, entries.length === 1 ? entries : entries.slice(0, 1), key);
  }
}

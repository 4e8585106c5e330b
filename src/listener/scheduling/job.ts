import { UNACKED, type Entry } from './entry.js';
import type { CallbackScope } from '../callbacks/callback-scope.js';

/** One record or one batch, on its way to the handler. It holds its place in the order of each of its lanes. */
export class Job {
  /** Its latest run. */
  scope: CallbackScope | undefined = undefined;
  /** Its index among the calls that the scheduler waits for. */
  asyncIndex = 0;
  /** When a check on progress first found it running. */
  firstSeenRunningAt: number | undefined = undefined;
  /** The time on the clock of `performance.now()` before which it must not run. */
  notBefore = 0;

  constructor(
    readonly entries: Entry[],
    /** The first entry from each of its lanes. */
    readonly heads: Entry[],
    /** What it is ordered by, under key ordering. */
    readonly key: string | undefined,
  ) {}

  get isRunning(): boolean {
    return this.scope?.isRunning === true;
  }

  /** For a job of one lane that has its turn. */
  rerun(delayMs = 0): void {
    this.heads[0]!.lane.rerun(this, delayMs);
  }

  /** Gives a job for each lane that still has work in this one, and ends its turn in the others. */
  split(): Job[] {
    const parts: Job[] = [];

    for (const head of this.heads) {
      const rest = this.entries.filter(
        ({ lane, epoch, isDone, outcome }) =>
          lane === head.lane && epoch === head.epoch && !isDone && outcome !== UNACKED,
      );

      if (rest.length > 0) parts.push(Job.of(rest, this.key));
      else head.lane.endTurn(head, this.key);
    }

    return parts;
  }

  /** The entries from the first on for which `test` holds. */
  takeWhile(predicate: (entry: Entry) => boolean): Entry[] {
    const end = this.entries.findIndex((entry) => !predicate(entry));
    return end < 0 ? this.entries : this.entries.slice(0, end);
  }

  /** For entries of one lane. */
  static of(entries: Entry[], key?: string): Job {
    return new Job(entries, entries.length === 1 ? entries : entries.slice(0, 1), key);
  }
}

import type { Cursor, Position } from '../../client/consumer/cursor.js';
import type { KafkaError } from '../../support/errors.js';
import { createLifetime, timerDelay } from '../../support/async.js';
import type { ParallelOptions } from '../options/listener-options.js';
import { Entry } from './entry.js';
import { Job } from './job.js';
import type { MemoryBudget } from './memory-budget.js';

/** The source of a lane's records: a partition's cursor, or the records that a share group member has acquired. */
export type RecordSource = Pick<
  Cursor,
  'label' | 'isOpen' | 'version' | 'position' | 'prepareNext' | 'next'
> &
  Partial<Pick<Cursor, 'decodeAhead'>>;

export interface LaneLimits extends Required<ParallelOptions> {
  readonly maxAheadBytes: number;
}

/** Follows the records that a lane reads, for a listener that stores its progress in commit metadata. */
export interface LaneObserver {
  /** Called when the source has a record ready. Skips it and returns true if an earlier owner has finished it. */
  skipIfFinished(): boolean;
  onTaken(entry: Entry): void;
}

/**
 * The state of one partition in one member: which of its records are unfinished, and which job may run next.
 *
 * Unfinished entries form a linked list in offset order, whose first element limits the commit. Finished entries are
 * unlinked immediately, so they use no memory while an older one is stuck.
 */
export class Lane {
  /** The number of its jobs that are executing. */
  running = 0;
  unfinishedBytes = 0;
  /** Whether calls that started before the last `reset()` are still running. No new job starts until they end. */
  isDraining = false;
  /** Whether a call from an earlier assignment of this partition is still running in this process. */
  isWaitingForEarlierCall = false;
  /** Whether its next job has been refused, and no job starts until `resume()`. */
  isHeld = false;
  /** Whether the signal of its calls has aborted. A call that returns after that may have left its work half done. */
  isAborted = false;
  /** Incremented by each `reset()`, so that entries and jobs from before it can be recognized. */
  epoch = 0;
  /**
   * While the lane drains after a seek, the oldest record whose outputs may still have to be written. Commits must not
   * pass it.
   */
  commitBarrier: Position | undefined = undefined;
  /** The number of jobs that hold a turn: those that are ready, running or backing off between attempts. */
  turnCount = 0;
  /** How many records it has taken or skipped. */
  recordsTaken = 0;
  observer: LaneObserver | undefined = undefined;

  private first: Entry | undefined;
  private last: Entry | undefined;
  private bytesTaken = 0;
  private cursorVersion = -1;

  /** Set when a retry starts. A new record then goes next, so that failing records cannot starve new ones. */
  private prefersNewRecord = false;
  private readonly readyJobs: Job[] = [];
  private readonly backOffTimers = new Map<Job, NodeJS.Timeout>();
  /** The problems that `health()` reports for stuck records. Each applies until its entry is removed. */
  private readonly problemByEntry = new Map<Entry, KafkaError>();
  /** For each key whose turn is taken, the jobs that wait for it. */
  private readonly waitingByKey = new Map<string, Job[]>();
  private readonly lifetime = createLifetime();

  constructor(
    readonly source: RecordSource,
    private readonly limits: LaneLimits,
    private readonly memory: MemoryBudget,
    /** Called when the lane may have new work. */
    private readonly onWork: (lane: Lane) => void,
  ) {}

  /** Valid only in a consumer group. The lane of a share group has no cursor, and never commits or seeks. */
  get cursor(): Cursor {
    return this.source as Cursor;
  }

  get signal(): AbortSignal {
    return this.lifetime.signal;
  }

  get isOpen(): boolean {
    return this.source.isOpen && !this.isDraining && !this.isWaitingForEarlierCall && !this.isHeld;
  }

  /** Whether a job that holds a turn may start now. */
  get canStartJob(): boolean {
    return this.isOpen && (this.running === 0 || this.limits.ordering !== 'partition');
  }

  get firstEntry(): Entry | undefined {
    return this.first;
  }

  get oldestRecord(): Position | undefined {
    return this.first?.raw;
  }

  /**
   * The position that commits must not pass. After a log truncation, the cursor may be below records that are still
   * being handled, and its position then applies.
   */
  get firstUnfinished(): Position | undefined {
    const { position } = this.source;
    const oldest = this.oldestRecord ?? (position && this.commitBarrier);

    return oldest && position && position.offset < oldest.offset ? position : oldest;
  }

  /**
   * Whether the lane may take no more records, because of `maxAhead`, `maxAheadBytes` or the member's memory budget.
   */
  get isFull(): boolean {
    const { first, limits } = this;
    if (!first) return false;

    return (
      this.recordsTaken - first.recordsBefore >= limits.maxAhead ||
      this.bytesTaken - first.bytesBefore >= limits.maxAheadBytes ||
      this.memory.mustWait(this)
    );
  }

  /**
   * Whether the client has moved the cursor back to or before an unfinished entry, as after a truncation. The lane takes
   * no record until such entries are finished, because commits depend on the entries being in offset order.
   */
  get isAheadOfCursor(): boolean {
    const { source, last } = this;
    if (!last || source.version === this.cursorVersion) return false;

    return source.position !== undefined && source.position.offset <= last.raw.offset;
  }

  /** Whether the lane is full, and all its entries are only waiting for `ack()`. */
  get isBlockedByMissingAcks(): boolean {
    return this.turnCount === 0 && this.isFull;
  }

  /** The memory of its entries if all of them are only waiting for `ack()`, and otherwise 0. */
  get unackedBytes(): number {
    return this.turnCount === 0 ? this.unfinishedBytes : 0;
  }

  wake(): void {
    this.onWork(this);
  }

  problems(): KafkaError[] {
    return [...this.problemByEntry].flatMap(([{ isRemoved }, problem]) => (isRemoved ? [] : [problem]));
  }

  setProblem(entry: Entry, problem: KafkaError): void {
    for (const other of this.problemByEntry.keys()) if (other.isRemoved) this.problemByEntry.delete(other);
    this.problemByEntry.set(entry, problem);
  }

  /** Whether the next job should come from `readyJobs`, rather than from a new record. */
  hasReadyJob(): boolean {
    if (this.readyJobs.length === 0 || !this.canStartJob) return false;
    return !(this.prefersNewRecord && this.hasFreeTurn() && this.hasRecord());
  }

  /**
   * Whether the ordering allows a new job. Under partition ordering, even a job that is backing off blocks new ones.
   */
  hasFreeTurn(): boolean {
    return this.turnCount === 0 || this.limits.ordering !== 'partition';
  }

  /** Whether `take()` can be called. */
  hasRecord(): boolean {
    const { source } = this;

    if (source.version !== this.cursorVersion) {
      if (this.last && (!source.position || this.isAheadOfCursor)) return false;

      this.cursorVersion = source.version;
    }

    while (this.isOpen && !this.isFull) {
      // Unlike `prepareNext`, `decodeAhead` does not report an unreadable batch. That error has to wait until the
      // earlier records are finished, because a seek past the batch would discard them.
      if (!(this.first && source.decodeAhead ? source.decodeAhead() : source.prepareNext())) return false;
      if (!this.observer?.skipIfFinished()) return true;

      this.recordsTaken++;
    }

    return false;
  }

  take(): Entry {
    const raw = this.source.next()!;
    const bytes = (raw.key?.length ?? 0) + (raw.value?.length ?? 0) + raw.headers.byteLength;
    const entry = new Entry(this, raw, bytes, this.epoch, this.recordsTaken++, this.bytesTaken);

    this.prefersNewRecord = false;
    this.bytesTaken += bytes;
    this.memory.add(this, bytes);

    entry.previous = this.last;
    if (this.last) this.last.next = entry;
    else this.first = entry;

    this.observer?.onTaken(entry);
    return (this.last = entry);
  }

  takeReadyJob(): Job {
    const job = this.readyJobs.shift()!;

    this.prefersNewRecord = job.entries[0]!.deliveries > 0;
    return job;
  }

  /**
   * Takes back a job that may not start yet. If it is not due, other jobs go first. Otherwise it is the first to start
   * after `resume()`.
   */
  hold(job: Job): void {
    const waitMs = job.notBefore - performance.now();
    if (waitMs > 0) return this.rerun(job, waitMs);

    this.readyJobs.unshift(job);
    this.prefersNewRecord = false;
    this.isHeld = true;
  }

  /** Lets a new record go before the jobs that are ready, once. */
  preferNewRecord(): void {
    this.prefersNewRecord = true;
  }

  resume(): void {
    if (!this.isHeld) return;

    this.isHeld = false;
    this.wake();
  }

  /** Gives the job a turn and returns true. If another job holds the turn for its key, queues it and returns false. */
  tryTakeTurn(job: Job): boolean {
    if (job.key !== undefined) {
      const queue = this.waitingByKey.get(job.key);
      queue?.push(job);
      if (queue) return false;

      this.waitingByKey.set(job.key, []);
    }

    this.turnCount++;
    return true;
  }

  /**
   * Ends the turn of the job whose first entry in this lane is `head`, and passes it to the next job with the same key.
   */
  endTurn(head: Entry, key: string | undefined): void {
    if (head.epoch !== this.epoch) return;

    const successor = key === undefined ? undefined : this.waitingByKey.get(key)!.shift();

    if (successor) {
      this.readyJobs.push(successor);
    } else {
      this.turnCount--;
      if (key !== undefined) this.waitingByKey.delete(key);
    }
  }

  /** Makes a job that holds a turn ready again after `delayMs`. */
  rerun(job: Job, delayMs = 0): void {
    if (job.heads[0]!.epoch !== this.epoch) return;

    if (delayMs <= 0) {
      this.backOffTimers.delete(job);
      this.readyJobs.push(job);
      this.onWork(this);
    } else {
      const wake = (): void => this.rerun(job);
      this.backOffTimers.set(job, setTimeout(wake, timerDelay(delayMs)));
    }
  }

  /** Makes a job that is backing off ready at once. Returns whether it was backing off. */
  skipBackOff(job: Job): boolean {
    const timer = this.backOffTimers.get(job);

    clearTimeout(timer);
    if (timer) this.rerun(job);
    return timer !== undefined;
  }

  /** Unlinks the entry, so that commits can pass it. Returns false if it was already removed. */
  remove(entry: Entry): boolean {
    if (entry.isRemoved) return false;

    const { previous, next } = entry;

    if (previous) previous.next = next;
    else this.first = next;

    if (next) next.previous = previous;
    else this.last = previous;

    entry.isRemoved = true;
    entry.previous = entry.next = undefined;
    this.memory.remove(this, entry.bytes);
    return true;
  }

  /**
   * Discards all unfinished entries, after a seek or when the partition is revoked or lost. Later acks for them have no
   * effect.
   */
  reset(): void {
    this.memory.cancelWait(this);
    while (this.first) this.remove(this.first);
    for (const timer of this.backOffTimers.values()) clearTimeout(timer);

    this.epoch++;
    this.turnCount = this.readyJobs.length = 0;
    this.backOffTimers.clear();
    this.problemByEntry.clear();
    this.waitingByKey.clear();
    this.isDraining = this.running > 0;
  }

  abort(reason: KafkaError): void {
    this.isAborted = true;
    this.lifetime.abort(reason);
  }

  /** Creates the job for a single record. */
  toJob(entry: Entry): Job {
    return Job.of([entry], this.limits.ordering === 'key' ? entry.raw.key?.toString('latin1') : undefined);
  }
}

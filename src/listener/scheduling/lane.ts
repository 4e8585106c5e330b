import type { Cursor, Position } from '../../client/consumer/cursor.js';
import type { KafkaError } from '../../support/errors.js';
import { createLifetime, timerDelay } from '../../support/async.js';
import type { ParallelOptions } from '../options/listener-options.js';
import { Entry } from './entry.js';
import { Job } from './job.js';
import type { MemoryBudget } from './memory-budget.js';

/** Where a lane's records come from: a partition's cursor, or what a share group member has acquired. */
export type RecordSource = Pick<Cursor, 'label' | 'isOpen' | 'version' | 'position' | 'fill' | 'next'> &
  Partial<Pick<Cursor, 'decodeAhead'>>;

export interface LaneLimits extends Required<ParallelOptions> {
  readonly maxAheadBytes: number;
}

/**
 * One partition inside one member: which of its records are unfinished, and which may run next.
 * Finished records leave the list at once, so they cost nothing while an older one is stuck.
 */
export class Lane {
  /** How many of its jobs are in the user's code. */
  running = 0;
  unfinishedBytes = 0;
  /** Whether calls from before a seek, or from an earlier assignment, have yet to end. */
  isDraining = false;
  isWaitingForEarlierCall = false;
  /** Whether its calls were told to give up. One that returns after that may have left its work half done. */
  isAborted = false;
  /** Counts the times that it was reset. */
  epoch = 0;
  /** While it drains, the oldest record whose outputs may yet have to be written. */
  commitBarrier: Position | undefined = undefined;
  /** How many jobs have their turn: they are ready, running or resting between attempts. */
  turnCount = 0;

  private first: Entry | undefined;
  private last: Entry | undefined;
  private recordsTaken = 0;
  private bytesTaken = 0;
  private cursorVersion = -1;

  /** Set when a job is run again, so that failing records cannot keep new ones from ever starting. */
  private prefersNewRecord = false;
  private readonly readyJobs: Job[] = [];
  private readonly backOffTimers = new Map<Job, NodeJS.Timeout>();
  /** Why records hold the lane up with no end in sight. Each counts until its record is done. */
  private readonly problemByEntry = new Map<Entry, KafkaError>();
  /** For each key whose turn is taken, the jobs behind it. */
  private readonly waitingByKey = new Map<string, Job[]>();
  private readonly lifetime = createLifetime();

  constructor(
    readonly source: RecordSource,
    private readonly limits: LaneLimits,
    private readonly memory: MemoryBudget,
    /** The lane may have work that it did not have before. */
    private readonly onWork: (lane: Lane) => void,
  ) {}

  /** Only for the lanes of a consumer group, which are all that commit, seek or are handed over. */
  get cursor(): Cursor {
    return this.source as Cursor;
  }

  get signal(): AbortSignal {
    return this.lifetime.signal;
  }

  get isOpen(): boolean {
    return this.source.isOpen && !this.isDraining && !this.isWaitingForEarlierCall;
  }

  /** Whether a job that has its turn may start now. */
  get canStartJob(): boolean {
    return this.isOpen && (this.running === 0 || this.limits.ordering !== 'partition');
  }

  get oldestRecord(): Position | undefined {
    return this.first?.raw;
  }

  /** After a truncation, the cursor may stand below records that are still being handled. */
  get firstUnfinished(): Position | undefined {
    const { position } = this.source;
    const oldest = this.oldestRecord ?? (position && this.commitBarrier);

    return oldest && position && position.offset < oldest.offset ? position : oldest;
  }

  /** Whether it has run as far ahead of an unfinished record as it may. */
  get isFull(): boolean {
    const { first, limits } = this;
    if (!first) return false;

    return (
      this.recordsTaken - first.recordsBefore >= limits.maxAhead ||
      this.bytesTaken - first.bytesBefore >= limits.maxAheadBytes ||
      this.memory.mustWait(this)
    );
  }

  /** Whether it is full of records that only wait for their `ack()`. */
  get isBlockedByMissingAcks(): boolean {
    return this.turnCount === 0 && this.isFull;
  }

  /** What its records take if they all only wait for their `ack()`. */
  get unackedBytes(): number {
    return this.turnCount === 0 ? this.unfinishedBytes : 0;
  }

  wake(): void {
    this.onWork(this);
  }

  problems(): KafkaError[] {
    return [...this.problemByEntry].flatMap(([{ isDone }, problem]) => (isDone ? [] : [problem]));
  }

  setProblem(entry: Entry, problem: KafkaError): void {
    for (const other of this.problemByEntry.keys()) if (other.isDone) this.problemByEntry.delete(other);
    this.problemByEntry.set(entry, problem);
  }

  /** Whether a job that has been here before is next. */
  hasReadyJob(): boolean {
    if (this.readyJobs.length === 0 || !this.canStartJob) return false;
    return !(this.prefersNewRecord && this.hasFreeTurn() && this.hasRecord());
  }

  /** Whether the order lets a new job start. One that waits for its next attempt holds up only what is behind it. */
  hasFreeTurn(): boolean {
    return this.turnCount === 0 || this.limits.ordering !== 'partition';
  }

  /** Whether `take` has a record to give. */
  hasRecord(): boolean {
    const { source: cursor } = this;

    // The client itself has moved the cursor. What is unfinished stays so, and must not mix with what comes.
    if (cursor.version !== this.cursorVersion && this.first) return false;

    this.cursorVersion = cursor.version;
    if (!this.isOpen || this.isFull) return false;

    // An unreadable batch is reported only once the records before it are done, since a seek past it would drop them.
    return this.first && cursor.decodeAhead ? cursor.decodeAhead() : cursor.fill();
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

    return (this.last = entry);
  }

  takeReadyJob(): Job {
    const job = this.readyJobs.shift()!;

    this.prefersNewRecord = job.entries[0]!.deliveries > 0;
    return job;
  }

  /** Gives a job its turn, or else queues it behind its key. Tells which. */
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

  /** Ends the turn of the job that `head` came in. */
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

  /** Runs a job that has its turn once more, after `delayMs`. */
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

  /** Lets the commit pass the entry. Tells whether it was still here. */
  remove(entry: Entry): boolean {
    if (entry.isDone) return false;

    const { previous, next } = entry;

    if (previous) previous.next = next;
    else this.first = next;

    if (next) next.previous = previous;
    else this.last = previous;

    entry.isDone = true;
    entry.previous = entry.next = undefined;
    this.memory.remove(this, entry.bytes);
    return true;
  }

  /** Forgets all unfinished records, because the cursor is moved or gone. Their late acks find nothing to do. */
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

  /** A job for one record. */
  toJob(entry: Entry): Job {
    return Job.of([entry], this.limits.ordering === 'key' ? entry.raw.key?.toString('latin1') : undefined);
  }
}

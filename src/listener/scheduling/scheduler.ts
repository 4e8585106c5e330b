import { Condition } from '../../support/async.js';
import { TimeSlice } from '../../support/time-slice.js';
import type { BatchOptions } from '../options/listener-options.js';
import { BatchCollector } from './batch-collector.js';
import type { Job } from './job.js';
import { Lane, type LaneLimits, type RecordSource } from './lane.js';
import { MemoryBudget } from './memory-budget.js';
import { runInScope, runInRootContext, type CallbackOwner } from '../callbacks/callback-scope.js';

export interface JobExecutor {
  readonly callbackOwner: CallbackOwner;
  /** Never fails. It is a promise only if the user's code gave one. */
  execute(job: Job): Promise<void> | undefined;
  /** There is room for a call, and nothing to call with. */
  onIdle(): void;
}

/** Decides which job of a member runs next, within `parallel.max` calls at once. */
export class Scheduler {
  readonly lanes = new Map<RecordSource, Lane>();
  /** Rings when a lane's last running call ends. */
  readonly laneIdle = new Condition();
  /** How many jobs have been started. */
  started = 0;
  running = 0;
  isIdle = true;

  private readonly candidates = new Set<Lane>();
  /** The jobs whose code has given a promise. Each knows its place here, which is quicker than a set. */
  private readonly asyncJobs: Job[] = [];
  private readonly collector: BatchCollector | undefined;
  private readonly memory: MemoryBudget;
  private readonly slice = new TimeSlice();
  private busyLanes = 0;
  private isStartingJobs = false;
  private isStopped = false;

  constructor(
    private readonly limits: LaneLimits,
    batch: Required<BatchOptions> | undefined,
    private readonly executor: JobExecutor,
  ) {
    this.memory = new MemoryBudget(limits.maxAheadBytes, this.lanes);
    this.collector = batch && new BatchCollector(batch, () => this.startJobsSoon());
  }

  /** Whether a batch is waiting to be filled. It has its turn already. */
  get hasOpenBatch(): boolean {
    return this.collector?.hasOpenBatch === true;
  }

  /** Whether records that only wait for their `ack()` fill the member. Reading further ahead would not help. */
  get isFullOfUnacked(): boolean {
    if (!this.memory.isOverLimit) return false;

    let bytes = 0;
    for (const lane of this.lanes.values()) bytes += lane.unackedBytes;
    return bytes >= this.memory.limit;
  }

  open(source: RecordSource): Lane {
    const lane = new Lane(source, this.limits, this.memory, (offered) => this.offer(offered));
    this.lanes.set(source, lane);
    return lane;
  }

  close(lane: Lane): void {
    lane.reset();
    this.lanes.delete(lane.source);
    this.candidates.delete(lane);
  }

  /** From now on, no batch waits to be filled. */
  flushBatches(): void {
    this.collector?.flush();
  }

  /** No further call starts. */
  stop(): void {
    this.isStopped = true;
    this.collector?.stop();
  }

  offer(lane: Lane): void {
    this.candidates.add(lane);
    this.startJobsSoon();
  }

  /** How long the oldest running call has been known to run. */
  longestCallMs(now: number): number {
    let since = now;
    for (const job of this.asyncJobs) since = Math.min(since, (job.firstSeenRunningAt ??= now));
    return now - since;
  }

  /** Handlers never run inside the code that brought their records, nor in its async context. */
  private startJobsSoon(): void {
    if (this.isStartingJobs) return;

    this.isStartingJobs = true;
    queueMicrotask(() => runInRootContext(() => this.startJobs()));
  }

  private startJobs(): void {
    this.isStartingJobs = true;
    this.isIdle = false;

    while (this.running < this.limits.max && !this.isStopped) {
      if (this.slice.isOver()) return this.yieldToEventLoop();

      const lane = this.chooseLane();
      const job = lane ? this.nextJobOf(lane) : this.collector?.collect(this.candidates);

      if (job) {
        if (lane || this.checkBatchOrSplit(job)) this.start(job);
      } else if (!lane) {
        this.isIdle = true;
        break;
      }
    }

    this.isStartingJobs = false;
    if (this.isIdle) this.executor.onIdle();
  }

  /** Lets the event loop run, and another lane go first. Quick handlers so stay with one lane for a while. */
  private yieldToEventLoop(): void {
    const [front] = this.candidates;
    if (front && this.candidates.delete(front)) this.candidates.add(front);

    void this.slice.yieldToEventLoop().then(() => this.startJobs());
  }

  /** The lane with the fewest running calls, so that a slow one does not come to hold every slot. */
  private chooseLane(): Lane | undefined {
    let best: Lane | undefined;

    for (const lane of this.candidates) {
      if (!lane.hasReadyJob()) {
        if (this.collector) continue;

        if (!lane.hasFreeTurn() || !lane.hasRecord()) {
          this.candidates.delete(lane);
          continue;
        }
      }

      if (lane.running === 0) return lane;
      if (!best || lane.running < best.running) best = lane;
    }

    return this.limits.max - this.running > this.reservedSlots() ? best : undefined;
  }

  /** A few slots are kept for lanes that have no call running, whose records may come at any moment. */
  private reservedSlots(): number {
    return Math.max(0, Math.min(this.lanes.size - this.busyLanes, Math.floor(this.limits.max / 10)));
  }

  private nextJobOf(lane: Lane): Job | undefined {
    if (lane.hasReadyJob()) return lane.takeReadyJob();

    const job = lane.toJob(lane.take());
    return lane.tryTakeTurn(job) ? job : undefined;
  }

  /**
   * While a batch was gathered, one of its lanes may have been paused, moved or revoked, or have started on a record
   * that was nacked. Each part then goes alone.
   */
  private checkBatchOrSplit(batch: Job): boolean {
    if (batch.heads.every((head) => head.lane.canStartJob && !head.isDone)) return true;

    for (const part of batch.split()) part.rerun();
    return false;
  }

  private start(job: Job): void {
    this.started++;
    this.running++;
    job.scope = { isRunning: true, owner: this.executor.callbackOwner };
    for (const { lane } of job.heads) if (lane.running++ === 0) this.busyLanes++;

    const completion = runInScope(job.scope, this.execute, job);
    if (!completion) return this.end(job);

    job.asyncIndex = this.asyncJobs.push(job) - 1;

    void completion.then(() => {
      this.removeAsyncJob(job);
      this.end(job);
      if (!this.isStartingJobs) this.startJobs();
    });
  }

  private readonly execute = (job: Job): Promise<void> | undefined => this.executor.execute(job);

  private removeAsyncJob({ asyncIndex }: Job): void {
    const last = this.asyncJobs.pop()!;
    if (asyncIndex === this.asyncJobs.length) return;

    last.asyncIndex = asyncIndex;
    this.asyncJobs[asyncIndex] = last;
  }

  private end(job: Job): void {
    this.running--;
    job.scope!.isRunning = false;
    job.firstSeenRunningAt = undefined;

    for (const { lane } of job.heads) {
      this.candidates.add(lane);
      if (--lane.running > 0) continue;

      this.busyLanes--;
      lane.isDraining = false;
      if (!lane.isAborted) lane.commitBarrier = undefined;
      this.laneIdle.notifyAll();
    }
  }
}

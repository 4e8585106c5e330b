import { Condition } from '../../support/async.js';
import { TimeSlice } from '../../support/time-slice.js';
import type { BatchOptions } from '../options/listener-options.js';
import { BatchCollector } from './batch-collector.js';
import type { Job } from './job.js';
import { Lane, type LaneLimits, type RecordSource } from './lane.js';
import { MemoryBudget } from './memory-budget.js';
import { runInScope, runInRootContext, type CallbackOwner } from '../callbacks/callback-scope.js';

/** Executes the jobs that a `Scheduler` starts. */
export interface JobExecutor {
  readonly callbackOwner: CallbackOwner;
  /** Never throws or rejects. Returns undefined if the job completed synchronously. */
  execute(job: Job): Promise<void> | undefined;
  /** Returns whether this job may start now. If not, the executor resumes its lane when that may have changed. */
  readonly admits?: ((job: Job) => boolean) | undefined;
  /** Called when a slot is free, and there is no job to start or the gate admits none. */
  onIdle(): void;
}

/** Returns whether a handler call may start now. If not, it calls `wake` when that may have changed. */
export type CallGate = (wake: () => void) => boolean;

/** Decides which job of a member runs next. It has `parallel.max` slots, and each executing job takes one. */
export class Scheduler {
  readonly lanes = new Map<RecordSource, Lane>();
  /**
   * Notified when a lane's last running job ends. A dispatcher also notifies it, to make waiters check again after a
   * stop or a rebalance.
   */
  readonly laneIdle = new Condition();
  /** How many jobs have been started. */
  started = 0;
  running = 0;
  /** Whether `startJobs` last ended with a free slot and no job to start. Other jobs may be running. */
  isOutOfRecords = true;
  /** Whether `startJobs` last ended with a free slot, because the gate admitted no call. */
  isHeldBack = false;

  /** The lanes that may have a job to start. */
  private readonly candidates = new Set<Lane>();
  /** The jobs that are executing asynchronously. Each stores its index, which makes removal faster than in a Set. */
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
    private gate?: CallGate,
  ) {
    this.memory = new MemoryBudget(limits.maxAheadBytes, this.lanes);
    this.collector = batch && new BatchCollector(batch, this.startJobsSoon);
  }

  /** Whether a batch is waiting for more records. It already holds its turns. */
  get hasOpenBatch(): boolean {
    return this.collector?.hasOpenBatch === true;
  }

  /** Whether records that are only waiting for `ack()` use up the memory budget. Fetching more would not help. */
  get isFullOfUnacked(): boolean {
    if (!this.memory.isOverLimit) return false;

    let bytes = 0;
    for (const lane of this.lanes.values()) bytes += lane.unackedBytes;
    return bytes >= this.memory.limit;
  }

  open(source: RecordSource): Lane {
    const lane = new Lane(source, this.limits, this.memory, (woken) => this.wakeLane(woken));
    this.lanes.set(source, lane);
    return lane;
  }

  close(lane: Lane): void {
    lane.reset();
    this.lanes.delete(lane.source);
    this.candidates.delete(lane);
  }

  /** From now on, batches start without waiting for `maxWaitMs`. */
  flushBatches(): void {
    this.collector?.flush();
  }

  /** From now on, jobs start without asking the gate. */
  removeGate(): void {
    this.gate = undefined;
    this.startJobsSoon();
  }

  /** Stops starting jobs. Running jobs continue. */
  stop(): void {
    this.isStopped = true;
    this.collector?.stop();
  }

  /** Notes that the lane may have a job to start. */
  wakeLane(lane: Lane): void {
    this.candidates.add(lane);
    this.startJobsSoon();
  }

  /** Returns how long the oldest running job has been running, counted from the first time that this method saw it. */
  longestCallMs(now: number): number {
    let since = now;
    for (const job of this.asyncJobs) since = Math.min(since, (job.firstSeenRunningAt ??= now));
    return now - since;
  }

  /**
   * Defers to a microtask in the root async context, so that handlers never run in the call stack or the async context
   * of the code that fetched their records.
   */
  private readonly startJobsSoon = (): void => {
    if (this.isStartingJobs) return;

    this.isStartingJobs = true;
    queueMicrotask(() => runInRootContext(() => this.startJobs()));
  };

  private startJobs(): void {
    this.isStartingJobs = true;
    this.isOutOfRecords = this.isHeldBack = false;

    while (this.running < this.limits.max && !this.isStopped) {
      if (this.slice.isOver()) return this.yieldToEventLoop();

      if (this.gate && !this.gate(this.startJobsSoon)) {
        this.isHeldBack = true;
        break;
      }

      const lane = this.chooseLane();
      const job = lane ? this.nextJobOf(lane) : this.collector?.collect(this.candidates);

      // Calls are scarce behind a gate, so the lanes take turns call by call.
      if (this.gate && lane) this.moveToBack(lane);

      if (job) {
        if ((lane || this.checkBatchOrSplit(job)) && this.checkAdmittedOrHold(job)) this.start(job);
      } else if (!lane) {
        this.isOutOfRecords = true;
        break;
      }
    }

    this.isStartingJobs = false;
    if (this.isOutOfRecords || this.isHeldBack) this.executor.onIdle();
  }

  /**
   * Lets the event loop run, and moves the first lane to the back. With fast handlers, each lane therefore gets a whole
   * time slice.
   */
  private yieldToEventLoop(): void {
    const [front] = this.candidates;
    if (front) this.moveToBack(front);

    void this.slice.yieldToEventLoop().then(() => this.startJobs());
  }

  private moveToBack(lane: Lane): void {
    if (this.candidates.delete(lane)) this.candidates.add(lane);
  }

  /** Returns the lane with work that has the fewest running jobs, so that a slow partition cannot take every slot. */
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

  /** Up to a tenth of the slots are reserved for lanes with no running job, whose records may arrive at any moment. */
  private reservedSlots(): number {
    return Math.max(0, Math.min(this.lanes.size - this.busyLanes, Math.floor(this.limits.max / 10)));
  }

  private nextJobOf(lane: Lane): Job | undefined {
    if (lane.hasReadyJob()) return lane.takeReadyJob();

    const job = lane.toJob(lane.take());
    return lane.tryTakeTurn(job) ? job : undefined;
  }

  /**
   * Returns whether the batch can start. While it was being collected, one of its lanes may have been paused, moved by
   * a seek or revoked, or may have started a nacked record. In that case it is split into one job for each lane.
   */
  private checkBatchOrSplit(batch: Job): boolean {
    if (batch.heads.every((head) => head.lane.canStartJob && !head.isRemoved)) return true;

    for (const part of batch.split()) part.rerun();
    return false;
  }

  /** Returns whether the executor admits the job. If not, a batch of several lanes is split, and any other job is held. */
  private checkAdmittedOrHold(job: Job): boolean {
    if (this.executor.admits?.(job) !== false) return true;

    if (job.heads.length === 1) job.heads[0]!.lane.hold(job);
    else for (const part of job.split()) part.rerun();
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

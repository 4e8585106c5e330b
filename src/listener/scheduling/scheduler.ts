import { Condition } from '../../support/async.js';
import { TimeSlice } from '../../support/time-slice.js';
import type { BatchOptions } from '../options/listener-options.js';
import { BatchCollector } from './batch-collector.js';
import type { Job } from './job.js';
import { Lane, type LaneLimits, type RecordSource } from './lane.js';
import { Load } from './memory-budget.js';
import { runAs, runInNeutralContext, type CodeOwner } from '../callbacks/callback-scope.js';

export interface Worker {
  readonly codeOwner: CodeOwner;
  /** Never fails. It is a promise only if the user's code gave one. */
  execute(job: Job): Promise<void> | undefined;
  /** There is room for a call, and nothing to call with. */
  onDry(): void;
}

/** Decides which job of a member runs next, within `parallel.max` calls at once. */
export class Scheduler {
  readonly lanes = new Map<RecordSource, Lane>();
  /** Rings when a lane's last running call ends. */
  readonly quiet = new Condition();
  /** How many jobs have been started. */
  started = 0;
  running = 0;
  isDry = true;

  private readonly candidates = new Set<Lane>();
  /** The jobs whose code has given a promise. Each knows its place here, which is quicker than a set. */
  private readonly waitingCalls: Job[] = [];
  private readonly collector: BatchCollector | undefined;
  private readonly load: Load;
  private readonly slice = new TimeSlice();
  private busyLanes = 0;
  private isPumping = false;
  private isStopped = false;

  constructor(
    private readonly limits: LaneLimits,
    batch: Required<BatchOptions> | undefined,
    private readonly worker: Worker,
  ) {
    this.load = new Load(limits.maxAheadBytes, this.lanes);
    this.collector = batch && new BatchCollector(batch, () => this.pumpSoon());
  }

  /** Whether a batch is waiting to be filled. It has its turn already. */
  get isGathering(): boolean {
    return this.collector?.isGathering === true;
  }

  /** Whether records that only wait for their `ack()` fill the member. Reading further ahead would not help. */
  get isFullOfUnacked(): boolean {
    if (!this.load.isOverLimit) return false;

    let bytes = 0;
    for (const lane of this.lanes.values()) bytes += lane.unackedBytes;
    return bytes >= this.load.limit;
  }

  open(source: RecordSource): Lane {
    const lane = new Lane(source, this.limits, this.load, (offered) => this.offer(offered));
    this.lanes.set(source, lane);
    return lane;
  }

  close(lane: Lane): void {
    lane.reset();
    this.lanes.delete(lane.source);
    this.candidates.delete(lane);
  }

  /** From now on, no batch waits to be filled. */
  hurry(): void {
    this.collector?.hurry();
  }

  /** No further call starts. */
  stop(): void {
    this.isStopped = true;
    this.collector?.stop();
  }

  offer(lane: Lane): void {
    this.candidates.add(lane);
    this.pumpSoon();
  }

  /** How long the oldest running call has been known to run. */
  longestCall(now: number): number {
    let since = now;
    for (const job of this.waitingCalls) since = Math.min(since, (job.noticedAt ??= now));
    return now - since;
  }

  /** Handlers never run inside the code that brought their records, nor in its async context. */
  private pumpSoon(): void {
    if (this.isPumping) return;

    this.isPumping = true;
    queueMicrotask(() => runInNeutralContext(() => this.pump()));
  }

  private pump(): void {
    this.isPumping = true;
    this.isDry = false;

    while (this.running < this.limits.max && !this.isStopped) {
      if (this.slice.isOver()) return this.takeBreak();

      const lane = this.chooseLane();
      const job = lane ? this.nextOf(lane) : this.collector?.collect(this.candidates);

      if (job) {
        if (lane || this.isIntact(job)) this.start(job);
      } else if (!lane) {
        this.isDry = true;
        break;
      }
    }

    this.isPumping = false;
    if (this.isDry) this.worker.onDry();
  }

  /** Lets the event loop run, and another lane go first. Quick handlers so stay with one lane for a while. */
  private takeBreak(): void {
    const [front] = this.candidates;
    if (front && this.candidates.delete(front)) this.candidates.add(front);

    void this.slice.yieldToEventLoop().then(() => this.pump());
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

    return this.limits.max - this.running > this.reserve() ? best : undefined;
  }

  /** A few slots are kept for lanes that have no call running, whose records may come at any moment. */
  private reserve(): number {
    return Math.max(0, Math.min(this.lanes.size - this.busyLanes, Math.floor(this.limits.max / 10)));
  }

  private nextOf(lane: Lane): Job | undefined {
    if (lane.hasReadyJob()) return lane.takeReadyJob();

    const job = lane.toJob(lane.take());
    return lane.admit(job) ? job : undefined;
  }

  /**
   * While a batch was gathered, one of its lanes may have been paused, moved or revoked, or have started on a record
   * that was nacked. Each part then goes alone.
   */
  private isIntact(batch: Job): boolean {
    if (batch.heads.every((head) => head.lane.mayStart && !head.isDone)) return true;

    for (const part of batch.split()) part.rerun();
    return false;
  }

  private start(job: Job): void {
    this.started++;
    this.running++;
    job.run = { isRunning: true, owner: this.worker.codeOwner };
    for (const { lane } of job.heads) if (lane.running++ === 0) this.busyLanes++;

    const work = runAs(job.run, this.execute, job);
    if (!work) return this.end(job);

    job.place = this.waitingCalls.push(job) - 1;

    void work.then(() => {
      this.stopWaitingFor(job);
      this.end(job);
      if (!this.isPumping) this.pump();
    });
  }

  private readonly execute = (job: Job): Promise<void> | undefined => this.worker.execute(job);

  private stopWaitingFor({ place }: Job): void {
    const last = this.waitingCalls.pop()!;
    if (place === this.waitingCalls.length) return;

    last.place = place;
    this.waitingCalls[place] = last;
  }

  private end(job: Job): void {
    this.running--;
    job.run!.isRunning = false;
    job.noticedAt = undefined;

    for (const { lane } of job.heads) {
      this.candidates.add(lane);
      if (--lane.running > 0) continue;

      this.busyLanes--;
      lane.isDraining = false;
      if (!lane.isAborted) lane.heldAt = undefined;
      this.quiet.notifyAll();
    }
  }
}

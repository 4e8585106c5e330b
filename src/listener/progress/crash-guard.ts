import { randomInt } from 'node:crypto';
import type { Cursor } from '../../client/consumer/cursor.js';
import type { PollTimer } from '../../client/consumer/poll-timer.js';
import { KafkaError } from '../../support/errors.js';
import type { MemberLimits } from '../limits/call-limits.js';
import { describeRecord } from '../records/describe-record.js';
import type { Job } from '../scheduling/job.js';
import type { Lane } from '../scheduling/lane.js';
import type { Scheduler } from '../scheduling/scheduler.js';
import type { ListenerSettings } from '../settings/listener-settings.js';
import { currentSoloCall, guardedMembers, runExclusively, type GuardedMember } from './solo-call.js';
import { LeftoverWork } from './leftover-work.js';
import { PartitionCrashes } from './partition-crashes.js';
import { SuspectOrder } from './suspect-order.js';

/** Around a solo call, conditions that have no notification, such as an `ack()`, are checked this often. */
const CHECK_INTERVAL_MS = 10;

/** A solo call is put off if it has not started by then, though nothing is known to keep it from starting. */
const START_TIMEOUT_MS = 500;

const REPORT_WAIT_AFTER_MS = 10_000;

/** What the members of one run of a listener share. */
interface RunState {
  /** All ids have 33 bits, and so take the same room. */
  readonly id: number;
  /** Whether the next call that the listener's limits admit is reserved for a suspect. */
  isNextCallReserved: boolean;
}

const runStates = new WeakMap<object, RunState>();

/** What a `CrashGuard` needs from its group member. */
export interface CrashGuardHost {
  readonly settings: ListenerSettings;
  readonly scheduler: Scheduler;
  readonly pollTimer: PollTimer;
  readonly limits: MemberLimits;
  /** Identifies the run of the listener. */
  readonly run: object;
  /** Commits the metadata of these partitions in the background, and retries until that succeeds. */
  commitProgress(cursors: readonly Cursor[]): void;
}

/**
 * Implements `maxCrashes` for one group member. It lets a job start only when the committed crash marks cover its call.
 * Until then the job waits in its lane without a slot, so it delays neither a rebalance nor a stop.
 */
export class CrashGuard implements GuardedMember {
  private readonly partitions = new Map<Lane, PartitionCrashes>();
  private readonly run: RunState;
  private readonly leftoverWork: LeftoverWork;
  private readonly order = new SuspectOrder();
  /** The suspect's job, from the commit that names it until it starts. */
  private jobToRunAlone: Job | undefined;
  private hasWarnedOfNoRoom = false;

  constructor(private readonly host: CrashGuardHost) {
    this.run = runStates.get(host.run) ?? { id: randomInt(2 ** 32, 2 ** 33 - 1), isNextCallReserved: false };
    this.leftoverWork = new LeftoverWork(host.scheduler, host.settings.isManual, host.limits.abandonedCalls);
    runStates.set(host.run, this.run);
  }

  onAssigned(lane: Lane): PartitionCrashes {
    const partition = new PartitionCrashes(lane, this.host.settings, this.run.id);

    guardedMembers.add(this);
    this.partitions.set(lane, partition);
    return partition;
  }

  /** Called after the assignment hook. A listener that seeks at every assignment would never count a crash. */
  warnOfSeeks(cursors: readonly Cursor[]): void {
    const { id, kafka } = this.host.settings;
    const moved = cursors.find(({ commitState }) => commitState.uncommittedSeek);
    if (!moved) return;

    kafka.cluster.log.warn(
      `Listener "${id}" starts ${moved.label} with a seek, so maxCrashes does not count earlier crashes in it.`,
      `${id} starts with a seek`,
    );
  }

  /** The next commit of these lanes will say that they were given up in good order. */
  release(lanes: Iterable<Lane>): void {
    for (const lane of lanes) {
      const partition = this.partitions.get(lane);
      if (partition) partition.isReleased = true;
    }
  }

  onRemoved(lane: Lane): void {
    this.partitions.delete(lane);
  }

  /** Commits at once, because a deployment may kill the process before its running calls have ended. */
  onStopping(): void {
    const lanes = [...this.partitions.keys()];

    this.release(lanes);
    this.host.commitProgress(lanes.map(({ cursor }) => cursor));
  }

  onStopped(): void {
    guardedMembers.delete(this);
  }

  /** Returns whether the job may start now. If not, its lanes are resumed when that may have changed. */
  admits(job: Job): boolean {
    if (job === this.jobToRunAlone) {
      this.jobToRunAlone = undefined;
      return true;
    }

    if (job.notBefore > 0 && job.notBefore > performance.now()) return false;

    let isAdmitted = currentSoloCall() === undefined && !this.run.isNextCallReserved;
    for (const { lane } of job.heads)
      isAdmitted = this.prepare(this.partitions.get(lane)!, job) && isAdmitted;
    return isAdmitted;
  }

  /** Returns the function to call once a commit has stored the lane's marks as they are now. */
  beginCommit(lane: Lane): ((isEmpty: boolean) => void) | undefined {
    const onStored = this.partitions.get(lane)?.beginCommit();
    if (!onStored) return undefined;

    return (isEmpty) => {
      onStored(isEmpty);
      if (this.partitions.get(lane)?.isUnprotected) this.warnOfNoRoom(lane);

      lane.resume();
      this.host.scheduler.laneIdle.notifyAll();
    };
  }

  resume(): void {
    for (const lane of this.partitions.keys()) lane.resume();
  }

  /** A call that has exceeded `maxPollIntervalMs` may never end, and is not waited for. */
  async whenQuiet(isCancelled: () => boolean): Promise<void> {
    const { scheduler, pollTimer } = this.host;
    const isQuiet = (): boolean =>
      (scheduler.running === 0 || pollTimer.isExpired) && !this.leftoverWork.isPending();

    await this.waitUntil(() => isQuiet() || isCancelled());
  }

  problems(): KafkaError[] {
    const soloCall = currentSoloCall();
    const partitions = [...this.partitions.values()];
    const isLong = (since = Infinity): boolean => performance.now() - since > REPORT_WAIT_AFTER_MS;
    const isWaitingForSuspect =
      soloCall && isLong(soloCall.since) && partitions.some(({ lane }) => lane.isHeld);

    return [
      ...partitions.filter(({ isUnprotected }) => isUnprotected).map(({ lane }) => noRoomForMarks(lane)),
      ...partitions.filter((it) => isLong(it.uncommittedSince)).map(({ lane }) => marksNotCommitted(lane)),
      ...(isWaitingForSuspect ? [waitingForSuspect(soloCall.description)] : []),
    ];
  }

  private warnOfNoRoom(lane: Lane): void {
    if (this.hasWarnedOfNoRoom) return;

    const { id, kafka } = this.host.settings;

    this.hasWarnedOfNoRoom = true;
    kafka.cluster.log.warn(`Listener "${id}": ${noRoomForMarks(lane).message}`);
  }

  /** Begins whatever the job has to wait for in this partition. Returns true if there is nothing. */
  private prepare(partition: PartitionCrashes, job: Job): boolean {
    if (partition.hasSoloCallPending) return false;

    if (partition.isolateSuspects(job)) {
      // A batch of several partitions is split when it is refused, and each part comes here again.
      if (job.heads.length === 1) this.deferOrRequestSoloCall(partition, job);
      return false;
    }

    if (partition.cover(job)) this.commitMarks(partition);
    return partition.uncommittedSince === undefined;
  }

  private deferOrRequestSoloCall(partition: PartitionCrashes, job: Job): void {
    const suspect = job.entries[0]!;
    const delayMs = this.order.delayFor(suspect, partition.crashesOf(suspect));

    if (delayMs > 0) job.notBefore = performance.now() + delayMs;
    else void this.requestSoloCall(partition, job);
  }

  private async requestSoloCall(partition: PartitionCrashes, job: Job): Promise<void> {
    const { lane } = partition;
    const suspect = job.entries[0]!;
    const isCancelled = (): boolean => suspect.isRemoved || partition.isReleased || !lane.source.isOpen;
    const onEnded = this.order.onRequested(suspect);

    partition.hasSoloCallPending = true;

    const wasAdmitted = await this.trySoloCall(partition, job, isCancelled);

    // Without the reservation, other records would take every call that a rate limit admits. Other listeners go on.
    if (!wasAdmitted && !this.run.isNextCallReserved) {
      this.run.isNextCallReserved = true;
      await this.waitUntil(() => isCancelled() || this.limitsAdmitCall());
      await this.trySoloCall(partition, job, isCancelled);

      this.run.isNextCallReserved = false;
      for (const member of guardedMembers) member.resume();
    }

    partition.hasSoloCallPending = false;
    onEnded?.();
    lane.resume();
  }

  /**
   * Returns false if the listener's limits admit no call. The suspect is then not named, because a kill would count
   * against a record that has not been called.
   */
  private async trySoloCall(
    partition: PartitionCrashes,
    job: Job,
    isCancelled: () => boolean,
  ): Promise<boolean> {
    const { raw } = job.entries[0]!;
    const description = `${describeRecord(raw)} of listener "${this.host.settings.id}"`;
    let isRefused = false;

    const isOff = (): boolean => isCancelled() || (isRefused ||= !this.limitsAdmitCall());

    await runExclusively(description, isOff, async () => {
      await this.nameSuspect(partition, Number(raw.offset));
      if (!isOff()) await this.runAlone(job, partition.lane, isOff);
      await this.nameSuspect(partition, undefined);
    });

    return !isRefused;
  }

  private limitsAdmitCall(): boolean {
    return this.host.limits.gate?.(this.onLimitsChanged) ?? true;
  }

  private readonly onLimitsChanged = (): void => this.host.scheduler.laneIdle.notifyAll();

  /** Resolves when the name, or its removal, has been committed, or the partition is gone. */
  private async nameSuspect(partition: PartitionCrashes, offset: number | undefined): Promise<void> {
    partition.name(offset);
    this.commitMarks(partition);

    await this.waitUntil(
      () => partition.uncommittedSince === undefined || !this.partitions.has(partition.lane),
    );
  }

  private async runAlone(job: Job, lane: Lane, isOff: () => boolean): Promise<void> {
    const hasStarted = (): boolean => this.jobToRunAlone !== job;

    this.jobToRunAlone = job;
    lane.resume();
    await this.waitUntil(() => hasStarted() || isOff(), START_TIMEOUT_MS);

    if (!hasStarted()) {
      this.jobToRunAlone = undefined;
      return;
    }

    // A call that hangs makes the member leave its group. The name has to be removed before then, or the next owner
    // would count a crash.
    const deadline = performance.now() + this.host.pollTimer.maxPollIntervalMs * 0.8;
    await this.whenQuiet(() => lane.isAborted || performance.now() > deadline);
  }

  private commitMarks(partition: PartitionCrashes): void {
    partition.onChanged();
    this.host.commitProgress([partition.lane.cursor]);
  }

  private async waitUntil(condition: () => boolean, timeoutMs = Infinity): Promise<void> {
    const deadline = performance.now() + timeoutMs;

    while (!condition() && performance.now() <= deadline)
      await this.host.scheduler.laneIdle.wait(CHECK_INTERVAL_MS);
  }
}

function noRoomForMarks({ cursor }: Lane): KafkaError {
  return new KafkaError(
    'CRASHES_NOT_COUNTED',
    `maxCrashes has no effect on ${cursor.label}, since the broker refuses the commit metadata. Raise the broker's offset.metadata.max.bytes.`,
  );
}

function marksNotCommitted({ cursor }: Lane): KafkaError {
  return new KafkaError(
    'WAITING_FOR_COMMIT',
    `No call starts on ${cursor.label}, since the commit that maxCrashes needs first has not succeeded. Check the group's coordinator.`,
  );
}

function waitingForSuspect(description: string): KafkaError {
  return new KafkaError(
    'WAITING_FOR_SUSPECT',
    `No call starts until ${description}, which may have caused a crash, has run alone. That call, or one that it waits for, is slow.`,
  );
}

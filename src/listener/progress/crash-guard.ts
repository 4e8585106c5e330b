import { randomInt } from 'node:crypto';
import type { Cursor } from '../../client/consumer/cursor.js';
import type { PollTimer } from '../../client/consumer/poll-timer.js';
import { KafkaError } from '../../support/errors.js';
import { describeRecord } from '../records/describe-record.js';
import { UNACKED } from '../scheduling/entry.js';
import type { Job } from '../scheduling/job.js';
import type { Lane } from '../scheduling/lane.js';
import type { Scheduler } from '../scheduling/scheduler.js';
import type { ListenerSettings } from '../settings/listener-settings.js';
import { currentSoloCall, guardedMembers, runExclusively, type GuardedMember } from './solo-call.js';
import { PartitionCrashes } from './partition-crashes.js';

/** Around a solo call, conditions that have no notification, such as an `ack()`, are checked this often. */
const CHECK_INTERVAL_MS = 10;

/** A solo call is put off if a pause, the rate limit or the circuit breaker keeps it from starting for this long. */
const START_TIMEOUT_MS = 500;

/** How long work that a handler has left running in a manual ack mode still counts as part of its call. */
const ACK_TIMEOUT_MS = 1000;

const REPORT_WAIT_AFTER_MS = 10_000;

/** The id of each run of a listener, which its members share. All ids have 33 bits, and so take the same room. */
const runIds = new WeakMap<object, number>();

/** What a `CrashGuard` needs from its group member. */
export interface CrashGuardHost {
  readonly settings: ListenerSettings;
  readonly scheduler: Scheduler;
  readonly pollTimer: PollTimer;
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
  private readonly runId: number;
  /** The suspect's job, from the commit that names it until it starts. */
  private jobToRunAlone: Job | undefined;
  /** `Scheduler.started` at the end of the last wait for acks. */
  private startedWhenQuiet = 0;
  private hasWarnedOfNoRoom = false;

  constructor(private readonly host: CrashGuardHost) {
    this.runId = runIds.get(host.run) ?? randomInt(2 ** 32, 2 ** 33 - 1);
    runIds.set(host.run, this.runId);
  }

  onAssigned(lane: Lane): PartitionCrashes {
    const partition = new PartitionCrashes(lane, this.host.settings, this.runId);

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

    let isAdmitted = currentSoloCall() === undefined;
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
    const { scheduler, pollTimer, settings } = this.host;

    await this.waitUntil(() => scheduler.running === 0 || pollTimer.isExpired || isCancelled());
    if (!settings.isManual || scheduler.started === this.startedWhenQuiet) return;

    await this.waitUntil(
      () => ![...this.partitions.keys()].some(hasUnacked) || isCancelled(),
      ACK_TIMEOUT_MS,
    );
    this.startedWhenQuiet = scheduler.started;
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
      if (job.heads.length === 1) void this.requestSoloCall(partition, job);
      return false;
    }

    if (partition.cover(job)) this.commitMarks(partition);
    return partition.uncommittedSince === undefined;
  }

  private async requestSoloCall(partition: PartitionCrashes, job: Job): Promise<void> {
    const { lane } = partition;
    const suspect = job.entries[0]!;
    const description = `${describeRecord(suspect.raw)} of listener "${this.host.settings.id}"`;
    const isCancelled = (): boolean => suspect.isRemoved || partition.isReleased || !lane.source.isOpen;

    partition.hasSoloCallPending = true;

    await runExclusively(description, isCancelled, async () => {
      await this.nameSuspect(partition, Number(suspect.raw.offset));
      if (!isCancelled()) await this.runAlone(job, lane);
      await this.nameSuspect(partition, undefined);
    });

    partition.hasSoloCallPending = false;
    lane.resume();
  }

  /** Resolves when the name, or its removal, has been committed, or the partition is gone. */
  private async nameSuspect(partition: PartitionCrashes, offset: number | undefined): Promise<void> {
    partition.name(offset);
    this.commitMarks(partition);

    await this.waitUntil(
      () => partition.uncommittedSince === undefined || !this.partitions.has(partition.lane),
    );
  }

  private async runAlone(job: Job, lane: Lane): Promise<void> {
    this.jobToRunAlone = job;
    lane.resume();

    const hasStarted = await this.waitUntil(() => this.jobToRunAlone !== job, START_TIMEOUT_MS);
    this.jobToRunAlone = undefined;
    if (!hasStarted) return;

    // A call that hangs makes the member leave its group. The name has to be removed before then, or the next owner
    // would count a crash.
    const deadline = performance.now() + this.host.pollTimer.maxPollIntervalMs * 0.8;
    await this.whenQuiet(() => lane.isAborted || performance.now() > deadline);
  }

  private commitMarks(partition: PartitionCrashes): void {
    partition.onChanged();
    this.host.commitProgress([partition.lane.cursor]);
  }

  /** Returns false if the time runs out first. */
  private async waitUntil(condition: () => boolean, timeoutMs = Infinity): Promise<boolean> {
    const deadline = performance.now() + timeoutMs;

    while (!condition()) {
      if (performance.now() > deadline) return false;
      await this.host.scheduler.laneIdle.wait(CHECK_INTERVAL_MS);
    }

    return true;
  }
}

function hasUnacked(lane: Lane): boolean {
  for (let entry = lane.firstEntry; entry; entry = entry.next) if (entry.outcome === UNACKED) return true;
  return false;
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

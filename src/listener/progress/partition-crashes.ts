import { KafkaError } from '../../support/errors.js';
import type { Entry } from '../scheduling/entry.js';
import type { Job } from '../scheduling/job.js';
import type { Lane } from '../scheduling/lane.js';
import type { ListenerSettings } from '../settings/listener-settings.js';
import type { CrashState } from './partition-progress.js';
import type { CrashMarks } from './progress.js';
import { Watch } from './watch.js';

/** Small enough to leave few suspects, and large enough that a commit for each group costs little. */
const GROUP_SIZE = 10;

/**
 * The crash marks of one assigned partition. Each crash narrows the search by one step: from a partition that is in use,
 * to the chunks of a `Watch`, to small groups, to suspects that run alone. Only a crash in that last step counts against
 * a record.
 */
export class PartitionCrashes implements CrashState {
  /** Whether one of its suspects is waiting for its solo call, or making it. */
  hasSoloCallPending = false;
  /** Set by a stop or a revocation. If the process ends after that, no record is to blame. */
  isReleased = false;
  /** Whether the broker has no room for the marks. Calls then start without them. */
  isUnprotected = false;
  /** Since when a change of the marks has been waiting for its commit. */
  uncommittedSince: number | undefined;

  private changes = 0;
  private isInUse = false;
  private watch: Watch | undefined;
  private groupsBefore = 0;
  private suspectsBefore = 0;
  private runningAlone: number | undefined;
  private readonly crashesByOffset = new Map<number, number>();

  constructor(
    readonly lane: Lane,
    private readonly settings: ListenerSettings,
    private readonly runId: number,
  ) {}

  load(marks: CrashMarks): void {
    const { isInUse, runId, isWatched, startedBefore, runningAlone, counts } = marks;
    const { groupsBefore = 0, suspectsBefore = 0 } = marks;
    const hasCrashed = isInUse && runId !== this.runId;

    this.groupsBefore = groupsBefore;
    this.suspectsBefore = suspectsBefore;
    if (isWatched || hasCrashed) this.watch = new Watch(this.settings, this.lane.cursor);
    for (const { offset, crashes } of counts) this.crashesByOffset.set(offset, crashes);
    if (!hasCrashed) return;

    if (runningAlone !== undefined) {
      const crashes = (this.crashesByOffset.get(runningAlone) ?? 0) + 1;

      this.crashesByOffset.set(runningAlone, crashes);
      this.log(
        'warn',
        `while offset ${runningAlone} ran alone. That is crash ${crashes} of ${this.settings.maxCrashes} (maxCrashes) for this record`,
      );
    } else if (startedBefore !== undefined) {
      // The records that had started move on by one step: from a group to a solo call, or from a chunk to a group.
      this.suspectsBefore = Math.max(suspectsBefore, Math.min(startedBefore, groupsBefore));
      this.groupsBefore = Math.max(groupsBefore, startedBefore);

      const step =
        groupsBefore > 0
          ? `${this.suspectsBefore} now run one at a time`
          : `${startedBefore} now start in groups of ${GROUP_SIZE}`;

      this.log(
        'warn',
        `again. The unfinished records before offset ${step}, to find out whether one of them is the cause`,
      );
    } else {
      this.log(
        'info',
        'as after a crash or a kill. For a while, the listener commits which records it is about to start',
      );
    }
  }

  forget(): void {
    this.watch = this.runningAlone = undefined;
    this.groupsBefore = this.suspectsBefore = 0;
    this.crashesByOffset.clear();
  }

  crashesOf({ raw }: Entry): number {
    return this.crashesByOffset.size > 0 ? (this.crashesByOffset.get(Number(raw.offset)) ?? 0) : 0;
  }

  /** Sends a record that has reached `maxCrashes` to `recover`, in place of its call. */
  onTaken(entry: Entry): void {
    const crashes = this.crashesOf(entry);
    if (crashes === 0) return;

    entry.deliveries = entry.failures + crashes;
    if (crashes < this.settings.maxCrashes!) return;

    entry.failures = Math.max(entry.failures, crashes);
    entry.outcome = { kind: 'needs-recovery', error: recordCrashed(crashes) };
  }

  /** Whether the job's call has to run alone. It also cuts a batch, so that each suspect is a batch of its own. */
  isolateSuspects({ entries }: Job): boolean {
    if (this.suspectsBefore === 0 && this.crashesByOffset.size === 0) return false;

    const own = entries.filter(({ lane }) => lane === this.lane);

    for (const [at, entry] of own.entries())
      if (this.isSuspect(entry)) for (const boundary of own.slice(at, at + 2)) boundary.startsBatch = true;

    return this.isSuspect(own[0]!);
  }

  /** Changes the marks so that they cover the job's call. Returns whether they had to change. */
  cover({ entries }: Job): boolean {
    const wasInUse = this.isInUse;
    this.isInUse = true;
    if (!this.watch) return !wasInUse;

    const own = entries.filter(({ lane }) => lane === this.lane);
    const first = Number(own[0]!.raw.offset);
    const isGroup = first < this.groupsBefore;

    // A batch ends with its group, and the rest of it comes here again.
    const [rest] = isGroup ? own.splice(GROUP_SIZE) : [];
    if (rest) rest.startsBatch = true;

    const last = Number(own.at(-1)!.raw.offset);
    return this.watch.extendTo(first, last, isGroup ? GROUP_SIZE : undefined) || !wasInUse;
  }

  /** Names the suspect that is about to run alone, or removes the name. */
  name(offset: number | undefined): void {
    this.isInUse = true;
    this.runningAlone = offset;
  }

  /** Notes a change of the marks that has to be committed before another call starts. */
  onChanged(): void {
    this.changes++;
    this.uncommittedSince ??= performance.now();
  }

  /** Returns the function to call once a commit has stored the marks as they are now. */
  beginCommit(): (isEmpty: boolean) => void {
    const { changes } = this;

    return (isEmpty) => {
      this.isUnprotected = isEmpty && this.isInUse;
      if (changes !== this.changes || this.uncommittedSince === undefined) return;

      this.uncommittedSince = undefined;
      this.watch?.onChunkCommitted();
    };
  }

  marksAt(offset: number): CrashMarks | undefined {
    this.dropBefore(offset);

    const { runId, watch, groupsBefore, suspectsBefore, runningAlone, crashesByOffset } = this;
    const isInUse = this.isInUse && !this.isReleased;
    if (!isInUse && !watch && suspectsBefore === 0 && crashesByOffset.size === 0) return undefined;

    const ifAtLeast = (lowest: number, value = -1): number | undefined =>
      value >= lowest ? value : undefined;
    const counts = Array.from(crashesByOffset, ([at, crashes]) => ({ offset: at, crashes }));

    return {
      runId,
      isInUse,
      isWatched: watch !== undefined,
      startedBefore: isInUse ? ifAtLeast(offset + 1, watch?.startedBefore) : undefined,
      groupsBefore: ifAtLeast(offset + 1, groupsBefore),
      suspectsBefore: ifAtLeast(offset + 1, suspectsBefore),
      runningAlone: isInUse ? ifAtLeast(offset, runningAlone) : undefined,
      counts: counts.filter((count) => count.offset >= offset).toSorted((a, b) => a.offset - b.offset),
    };
  }

  /** Drops the marks of finished records. A transaction's offset may be ahead of those, since it can still abort. */
  private dropBefore(offset: number): void {
    const finishedBefore = Math.min(offset, Number(this.lane.oldestRecord?.offset ?? offset));

    if (this.watch?.isOverAt(finishedBefore)) this.watch = undefined;
    if (!this.watch || this.groupsBefore <= finishedBefore) this.groupsBefore = 0;
    if (this.suspectsBefore <= finishedBefore) this.suspectsBefore = 0;
    for (const at of this.crashesByOffset.keys()) if (at < finishedBefore) this.crashesByOffset.delete(at);
  }

  /** An entry with an outcome gets no call: only its recovery or its outputs are left. */
  private isSuspect({ raw, outcome, isRemoved }: Entry): boolean {
    const offset = Number(raw.offset);
    return !outcome && !isRemoved && (offset < this.suspectsBefore || this.crashesByOffset.has(offset));
  }

  private log(level: 'info' | 'warn', detail: string): void {
    const { id, kafka } = this.settings;
    kafka.cluster.log[level](
      `Listener "${id}": the last owner of ${this.lane.cursor.label} ended without a stop, ${detail}.`,
    );
  }
}

function recordCrashed(crashes: number): KafkaError {
  return new KafkaError(
    'RECORD_CRASHED',
    `The process ended ${crashes === 1 ? 'once' : `${crashes} times`} while this record was the only one being handled, so it gets no more calls unless maxCrashes is raised.`,
  );
}

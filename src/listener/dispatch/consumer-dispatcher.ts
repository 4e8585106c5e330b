import { toTopicPartition, type TopicPartition } from '../../client/common/topic-partition.js';
import type { SeekTarget } from '../../client/consumer/assignment.js';
import { ConsumerFeed } from '../../client/consumer/consumer-feed.js';
import type { Cursor, Position } from '../../client/consumer/cursor.js';
import type { FeedOwner } from '../../client/consumer/feed-owner.js';
import { toReadSettings } from '../../client/consumer/options.js';
import type { PauseTarget } from '../../client/consumer/pause-state.js';
import type { PollTimer } from '../../client/consumer/poll-timer.js';
import { callRebalanceHook, type RebalanceHookName } from '../../client/consumer/rebalance-hooks.js';
import type { KafkaError } from '../../support/errors.js';
import { runHook } from '../callbacks/callback-scope.js';
import { CrashGuard } from '../progress/crash-guard.js';
import { MemberProgress } from '../progress/member-progress.js';
import { RecentSnapshots } from '../progress/recent-snapshots.js';
import { attemptsBefore } from '../records/failure-headers.js';
import type { Lane } from '../scheduling/lane.js';
import type { Scheduler } from '../scheduling/scheduler.js';
import type { Tier } from '../settings/tiers.js';
import { CommitPolicy } from './commit-policy.js';
import { Dispatcher, LEAVE_TIMEOUT_MS, type DispatcherHost } from './dispatcher.js';
import { trackOrphanedCalls, waitForOrphanedCalls } from './orphaned-calls.js';
import { partitionLost, problemsOf } from './problems.js';
import { Transactor } from './transactor.js';

/**
 * A listener's member in a consumer group, or with manually assigned partitions. It keeps one lane for each assigned
 * partition, and lets running calls finish before a partition is revoked.
 */
export class ConsumerDispatcher extends Dispatcher implements FeedOwner {
  readonly feed: ConsumerFeed;
  readonly scheduler: Scheduler;
  readonly autoCommits: boolean;
  readonly progress: MemberProgress | undefined;

  protected readonly acknowledger: CommitPolicy;
  protected readonly pollTimer: PollTimer;
  /** Undefined without `maxCrashes`. */
  private readonly crashGuard: CrashGuard | undefined;
  /** When the rebalance hook that is running now began. Undefined if none is. */
  private hookStartedAt: number | undefined;

  constructor(tier: Tier, index: number, host: DispatcherHost) {
    super(tier, host);

    const { kafka, id, parallel, transactional, maxCrashes, callTimeoutMs } = this.settings;
    const read = toReadSettings(`listener "${id}"`, kafka.cluster, this.settings.read);
    const feed = new ConsumerFeed(kafka.cluster, { ...read, topicMatcher: tier.topicMatcher }, this);
    const transactor =
      transactional && new Transactor(feed, host.output, transactional, `${id}-${index}`, callTimeoutMs);

    this.feed = feed;
    this.pollTimer = feed.pollTimer;
    this.autoCommits = read.groupId !== undefined;
    this.acknowledger = new CommitPolicy(this.settings, read.maxPollRecords, feed, kafka.cluster.log);

    this.scheduler = this.createScheduler(
      { ...parallel, maxAheadBytes: read.maxPrefetchBytes },
      { transactor, priorAttempts: tier.role === 'retry' ? attemptsBefore : () => 0 },
      maxCrashes === undefined ? undefined : (job) => this.crashGuard!.admits(job),
    );

    if (maxCrashes !== undefined) this.crashGuard = this.createCrashGuard(transactor);
    if (this.crashGuard || (this.autoCommits && parallel.rememberFinished))
      this.progress = new MemberProgress(tier, new RecentSnapshots(() => feed.commitSoon()), this.crashGuard);
  }

  get needsRecords(): boolean {
    return this.scheduler.isOutOfRecords && !this.scheduler.isFullOfUnacked;
  }

  ready(signal: AbortSignal): Promise<void> {
    return this.feed.ready(signal);
  }

  assignment(): TopicPartition[] {
    return this.feed.assignment.all().map(toTopicPartition);
  }

  problems(): KafkaError[] {
    const ofLanes = [...this.scheduler.lanes.values()].flatMap(problemsOf);
    return [
      ...this.feed.problems(),
      ...this.hungCallProblems(),
      ...ofLanes,
      ...(this.crashGuard?.problems() ?? []),
    ];
  }

  firstUnfinished(cursor: Cursor): Position | undefined {
    return this.scheduler.lanes.get(cursor)?.firstUnfinished;
  }

  override stalledFor(now: number): number {
    return Math.max(super.stalledFor(now), now - (this.hookStartedAt ?? now));
  }

  onReadable(cursor: Cursor): void {
    const lane = this.scheduler.lanes.get(cursor);
    if (lane) this.scheduler.wakeLane(lane);
  }

  async onAssigned(cursors: readonly Cursor[]): Promise<void> {
    for (const cursor of cursors) {
      const lane = this.scheduler.open(cursor);
      this.progress?.onAssigned(lane);
      waitForOrphanedCalls(this.keyOf(cursor), lane, () => this.scheduler.wakeLane(lane));
    }

    await this.runHook('onPartitionsAssigned', cursors);
    this.crashGuard?.warnOfSeeks(cursors);
    this.host.notify('assigned', { partitions: cursors.map(toTopicPartition) });
  }

  async onRevoking(cursors: readonly Cursor[]): Promise<void> {
    const { feed, settings } = this;
    const lanes = this.lanesOf(cursors);
    const isSettled = (lane: Lane): boolean => lane.running === 0 || lane.cursor.stage === 'removed';

    // The group waits at most maxPollIntervalMs for this member, and the last commit needs some of that time.
    const timeoutMs = Math.min(settings.shutdownTimeoutMs, feed.settings.maxPollIntervalMs * 0.8);
    await this.waitUntil(() => lanes.every(isSettled), performance.now() + timeoutMs);

    for (const lane of lanes.filter((other) => !isSettled(other))) {
      feed.cluster.log.warn(
        `Listener "${settings.id}" gives up ${lane.cursor.label} with a call still running.`,
      );
      lane.abort(partitionLost(lane.cursor));
    }

    this.crashGuard?.release(lanes);

    const stillAssigned = cursors.filter(({ stage }) => stage !== 'removed');
    await this.runHook('onPartitionsRevoked', stillAssigned);
  }

  onRemoved(cursors: readonly Cursor[], how: 'revoked' | 'lost'): void {
    const { scheduler } = this;

    for (const lane of this.lanesOf(cursors)) {
      scheduler.close(lane);
      this.crashGuard?.onRemoved(lane);
      if (lane.running > 0) trackOrphanedCalls(this.keyOf(lane.cursor), lane, scheduler.laneIdle);
      lane.abort(partitionLost(lane.cursor));
    }

    scheduler.laneIdle.notifyAll();
    this.host.notify('revoked', { partitions: cursors.map(toTopicPartition), isLost: how === 'lost' });
  }

  onLost(cursors: readonly Cursor[]): Promise<void> {
    return this.runHook('onPartitionsLost', cursors);
  }

  override onError(error: KafkaError): void {
    this.feed.changes.notifyAll();
    super.onError(error);
  }

  /** Throws if the target names a partition that is not assigned to this member. */
  seek(target: SeekTarget): void {
    const { outputSource, transactional } = this.settings;
    const versions = new Map([...this.scheduler.lanes.values()].map((lane) => [lane, lane.cursor.version]));

    this.feed.assignment.seek(target);

    for (const [lane, version] of versions) {
      if (lane.cursor.version === version) continue;

      // The outputs of running calls are still written, and the seek must not be committed before they are.
      if (lane.running > 0 && (outputSource || transactional)) lane.commitBarrier ??= lane.oldestRecord;

      lane.reset();
      lane.wake();
    }
  }

  setPaused(partitions: PauseTarget, isPaused: boolean): void {
    this.feed.assignment.setPaused(partitions, isPaused);
    if (!partitions || this.tier.role === 'main') return;

    // A handler that was called from a retry topic may name the main topics, which other members read.
    for (const member of this.host.mainMembers) member.setPaused(partitions, isPaused);
  }

  protected async shutDown(timeoutMs: number): Promise<void> {
    const { scheduler } = this;

    this.acknowledger.stop();
    this.crashGuard?.onStopping();
    scheduler.stop();
    scheduler.laneIdle.notifyAll();

    // Closing revokes the partitions, and `onRevoking` waits for the running calls.
    await this.feed.close(timeoutMs + LEAVE_TIMEOUT_MS);
    await this.waitUntil(() => scheduler.running === 0);
    this.crashGuard?.onStopped();
    this.progress?.recent.stop();
  }

  protected override commit(): Promise<void> {
    this.progress?.recent.clear();
    return super.commit();
  }

  protected onIdle(): void {
    this.acknowledger.onOutOfRecords();
    if (this.needsRecords) this.feed.fetchers.onRecordsNeeded();
    this.pollTimer.checkProgress();
  }

  private createCrashGuard(transactor: Transactor | undefined): CrashGuard {
    const { settings, scheduler, pollTimer, feed, host } = this;

    const commitProgress = (cursors: readonly Cursor[]): void => {
      // A cursor that is looking up a seek has no offset to commit yet. It commits once it has one.
      for (const { commitState } of cursors) commitState.isCommitDue = true;

      this.progress!.recent.clear();
      transactor?.commitProgress(cursors);
      feed.commitSoon();
    };

    const limits = host.limits.forMember(settings);
    return new CrashGuard({ settings, scheduler, pollTimer, limits, run: host, commitProgress });
  }

  /** During a stop, `stopDeadline` applies in place of `deadline`. */
  private async waitUntil(condition: () => boolean, deadline = Infinity): Promise<void> {
    const timeLeft = (): number =>
      (this.stopDeadline === Infinity ? deadline : this.stopDeadline) - performance.now();
    while (!condition() && timeLeft() > 0) await this.scheduler.laneIdle.wait(timeLeft());
  }

  private async runHook(name: RebalanceHookName, cursors: readonly Cursor[]): Promise<void> {
    const hook = this.settings[name];
    if (!hook || cursors.length === 0) return;

    const call = (partitions: TopicPartition[]): unknown =>
      runHook(this.host.callbackOwner, () => hook(partitions, this.controls));

    this.hookStartedAt = performance.now();

    await callRebalanceHook(name, call, cursors, (error) => {
      // A failed assignment hook may not have made its seek, and reading on from the wrong offset could skip records.
      if (name === 'onPartitionsAssigned') this.host.fail(error);
      else this.onError(error);
    });

    this.hookStartedAt = undefined;
    this.pollTimer.checkProgress();
  }

  private lanesOf(cursors: readonly Cursor[]): Lane[] {
    return cursors.flatMap((cursor) => this.scheduler.lanes.get(cursor) ?? []);
  }

  /** Identifies the partition across this process, so that its next member can wait for calls that still run. */
  private keyOf(cursor: Cursor): string {
    const { cluster, settings } = this.feed;
    return JSON.stringify([cluster.topology.clusterId, settings.groupId ?? this.settings.id, cursor.label]);
  }
}

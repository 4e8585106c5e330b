import type { PartitionFilter } from '../../client/consumer/assignment.js';
import type { SeekTarget } from '../../client/consumer/consumer.js';
import type { Cursor, Position } from '../../client/consumer/cursor.js';
import type { FeedOwner } from '../../client/consumer/feed-owner.js';
import { ConsumerFeed } from '../../client/consumer/consumer-feed.js';
import { toReadSettings } from '../../client/consumer/options.js';
import { toDestination } from '../../client/consumer/start-offset.js';
import { toTopicPartition, type TopicPartition } from '../../client/common/topic-partition.js';
import { KafkaError, messageOf } from '../../support/errors.js';
import type { MemberControls } from '../callbacks/context.js';
import { attemptsBefore } from '../records/failure-headers.js';
import type { Tier } from '../settings/tiers.js';
import type { ListenerSettings } from '../settings/listener-settings.js';
import { CommitPolicy } from './commit-policy.js';
import { leaveBehind, waitForStragglers } from './handover.js';
import type { Lane } from '../scheduling/lane.js';
import type { ListenerMember, MemberHost } from './member.js';
import { hungCall, partitionLost, problemsOf } from './problems.js';
import { Runner } from './runner.js';
import { Scheduler } from '../scheduling/scheduler.js';
import { Transactor } from './transactor.js';
import { runHook } from '../callbacks/callback-scope.js';

/** The time for the last commit and for leaving the group, after running calls have had theirs. */
const LEAVING_TIMEOUT_MS = 5000;

/** One group member of a listener: it takes a feed's records to the handler, and follows rebalances. */
export class Dispatcher implements ListenerMember, FeedOwner {
  readonly feed: ConsumerFeed;
  readonly scheduler: Scheduler;
  readonly autoCommits: boolean;

  readonly controls: MemberControls = {
    seek: (target) => (this.tier.role === 'main' ? this.seek(target) : this.host.seekInMainTopics(target)),
    pause: (partitions) => this.setPaused(partitions, true),
    resume: (partitions) => this.setPaused(partitions, false),
    commit: () => this.commits.commitNow(),
  };

  private readonly settings: ListenerSettings;
  private readonly commits: CommitPolicy;
  private stopBy = Infinity;
  /** When the hook that is running began. */
  private hookSince: number | undefined;

  constructor(
    private readonly tier: Tier,
    index: number,
    private readonly host: MemberHost,
  ) {
    const { settings } = tier;
    const { kafka, id, parallel, batch, transactional } = settings;
    const read = toReadSettings(`listener "${id}"`, kafka.cluster, settings.read);
    const feed = new ConsumerFeed(kafka.cluster, read, this);

    const scheduler = new Scheduler({ ...parallel, maxAheadBytes: read.maxPrefetchBytes }, batch, {
      callbackOwner: host.callbackOwner,
      execute: (job) => runner.execute(job),
      onIdle: () => this.onIdle(),
    });

    const commits = new CommitPolicy(settings, read.maxPollRecords, feed, kafka.cluster.log);
    const runner = new Runner({
      tier,
      host,
      controls: this.controls,
      acknowledger: commits,
      transactor: transactional && new Transactor(feed, host.output, transactional, `${id}-${index}`),
      priorAttempts: tier.role === 'retry' ? attemptsBefore : () => 0,
    });

    this.settings = settings;
    this.feed = feed;
    this.scheduler = scheduler;
    this.commits = commits;
    this.autoCommits = read.groupId !== undefined;
  }

  get needsRecords(): boolean {
    return this.scheduler.isIdle && !this.scheduler.isFullOfUnacked;
  }

  ready(signal: AbortSignal): Promise<void> {
    return this.feed.ready(signal);
  }

  assignment(): TopicPartition[] {
    return this.feed.assignment.all().map(toTopicPartition);
  }

  /** All that keeps this member from working. */
  problems(): KafkaError[] {
    const { feed, scheduler } = this;
    const { maxPollIntervalMs } = feed.settings;

    // The feed notices a hung call only when it has a group to leave.
    const isHung = !feed.stall && this.stalledFor(performance.now()) >= maxPollIntervalMs;

    return [
      ...feed.problems(),
      ...(isHung ? [hungCall(maxPollIntervalMs)] : []),
      ...[...scheduler.lanes.values()].flatMap(problemsOf),
    ];
  }

  /** Gives running calls until `timeoutMs`, commits, and leaves the group. A later call can shorten the time. */
  async stop(timeoutMs: number): Promise<void> {
    const { scheduler } = this;

    this.stopBy = Math.min(this.stopBy, performance.now() + timeoutMs);
    this.commits.stop();
    scheduler.stop();
    scheduler.laneIdle.notifyAll();

    await this.feed.close(Math.min(timeoutMs + LEAVING_TIMEOUT_MS, 0x7fffffff));
    await this.waitUntil(() => scheduler.running === 0);
  }

  firstUnfinished(cursor: Cursor): Position | undefined {
    return this.scheduler.lanes.get(cursor)?.firstUnfinished;
  }

  stalledFor(now: number): number {
    return Math.max(this.scheduler.longestCallMs(now), now - (this.hookSince ?? now));
  }

  onReadable(cursor: Cursor): void {
    const lane = this.scheduler.lanes.get(cursor);
    if (lane) this.scheduler.offer(lane);
  }

  async onAssigned(cursors: readonly Cursor[]): Promise<void> {
    for (const cursor of cursors) {
      const lane = this.scheduler.open(cursor);
      waitForStragglers(this.keyOf(cursor), lane, () => this.scheduler.offer(lane));
    }

    await this.runHook('onPartitionsAssigned', cursors);
    this.host.notify('assigned', { partitions: cursors.map(toTopicPartition) });
  }

  async onRevoking(cursors: readonly Cursor[]): Promise<void> {
    const { feed, settings } = this;
    const lanes = this.lanesOf(cursors);
    const isSettled = (lane: Lane): boolean => lane.running === 0 || lane.cursor.stage === 'removed';

    // The group waits no longer than maxPollIntervalMs for this member, and the commit has to fit in too.
    const timeoutMs = Math.min(settings.shutdownTimeoutMs, feed.settings.maxPollIntervalMs * 0.8);
    await this.waitUntil(() => lanes.every(isSettled), performance.now() + timeoutMs);

    for (const lane of lanes.filter((other) => !isSettled(other))) {
      feed.cluster.log.warn(
        `Listener "${settings.id}" gives up ${lane.cursor.label} with a call still running.`,
      );
      lane.abort(partitionLost(lane.cursor));
    }

    const stillOurs = cursors.filter(({ stage }) => stage !== 'removed');
    await this.runHook('onPartitionsRevoked', stillOurs);
  }

  onRemoved(cursors: readonly Cursor[], how: 'revoked' | 'lost'): void {
    const { scheduler } = this;

    for (const lane of this.lanesOf(cursors)) {
      scheduler.close(lane);
      if (lane.running > 0) leaveBehind(this.keyOf(lane.cursor), lane, scheduler.laneIdle);
      lane.abort(partitionLost(lane.cursor));
    }

    scheduler.laneIdle.notifyAll();
    this.host.notify('revoked', { partitions: cursors.map(toTopicPartition), isLost: how === 'lost' });
  }

  onLost(cursors: readonly Cursor[]): Promise<void> {
    return this.runHook('onPartitionsLost', cursors);
  }

  onError(error: KafkaError): void {
    this.feed.cluster.log.warn(`Listener "${this.settings.id}": ${error.message}`);
    this.feed.changes.notifyAll();
    this.host.notify('error', { error, isFatal: false });
  }

  onFatal(error: KafkaError): void {
    this.host.fail(error);
  }

  /** Throws if it names a partition that this member lacks. */
  seek(target: SeekTarget): void {
    const { outputSource, transactional } = this.settings;
    const isAll = target?.topic === undefined && target?.partition === undefined;
    const versions = new Map([...this.scheduler.lanes.values()].map((lane) => [lane, lane.cursor.version]));

    this.feed.assignment.seek(isAll ? undefined : [target as PartitionFilter], toDestination(target?.offset));

    for (const [lane, version] of versions) {
      if (lane.cursor.version === version) continue;

      // A call that is running has its outputs written, and a commit of the seek must not overtake them.
      if (lane.running > 0 && (outputSource || transactional)) lane.commitBarrier ??= lane.oldestRecord;

      lane.reset();
      lane.wake();
    }
  }

  private onIdle(): void {
    const { feed } = this;

    this.commits.onIdle();
    if (this.needsRecords) feed.fetchers.onRecordsNeeded();
    this.rejoinIfMoving();
  }

  private rejoinIfMoving(): void {
    const { feed } = this;
    if (feed.stall && this.stalledFor(performance.now()) < feed.settings.maxPollIntervalMs) feed.onProgress();
  }

  /** From a retry topic, a handler may name the main topics, which other members read. */
  private setPaused(
    partitions: PartitionFilter | readonly PartitionFilter[] | undefined,
    isPaused: boolean,
  ): void {
    this.feed.assignment.setPaused(partitions && [partitions].flat(), isPaused);
    if (!partitions || this.tier.role === 'main') return;

    for (const { controls } of this.host.mainMembers)
      (isPaused ? controls.pause : controls.resume)(partitions);
  }

  /** Once a stop is under way, its deadline holds in place of the one that is given. */
  private async waitUntil(condition: () => boolean, deadline = Infinity): Promise<void> {
    const timeLeft = (): number => (this.stopBy === Infinity ? deadline : this.stopBy) - performance.now();
    while (!condition() && timeLeft() > 0) await this.scheduler.laneIdle.wait(timeLeft());
  }

  /** If an assignment hook fails, its seek may be missing, and reading on could skip records. */
  private async runHook(
    name: 'onPartitionsAssigned' | 'onPartitionsRevoked' | 'onPartitionsLost',
    cursors: readonly Cursor[],
  ): Promise<void> {
    const hook = this.settings[name];
    if (!hook || cursors.length === 0) return;

    this.hookSince = performance.now();

    try {
      await runHook(this.host.callbackOwner, () => hook(cursors.map(toTopicPartition), this.controls));
    } catch (cause) {
      const error = new KafkaError('HOOK_FAILED', `${name} threw: ${messageOf(cause)}`, { cause });

      if (name === 'onPartitionsAssigned') this.host.fail(error);
      else this.onError(error);
    }

    this.hookSince = undefined;
    this.rejoinIfMoving();
  }

  private lanesOf(cursors: readonly Cursor[]): Lane[] {
    return cursors.flatMap((cursor) => this.scheduler.lanes.get(cursor) ?? []);
  }

  private keyOf(cursor: Cursor): string {
    const { cluster, settings } = this.feed;
    return JSON.stringify([cluster.topology.clusterId, settings.groupId ?? this.settings.id, cursor.label]);
  }
}

import { closedError, KafkaError, TimeoutError } from '../../support/errors.js';
import { abortable, Condition, createLifetime, ignore, settlesWithin } from '../../support/async.js';
import { callSafely } from '../../support/log.js';
import { withToJson } from '../../support/to-json.js';
import type { Cluster } from '../cluster/cluster.js';
import { Coordinator } from '../cluster/coordinator.js';
import { ConnectionPool } from '../cluster/pool.js';
import { ConsumerProtocolMember } from '../group/consumer-protocol-member.js';
import { ClassicMember } from '../group/classic-member.js';
import type { ConsumerMember, ConsumerMemberHost, Membership } from '../group/consumer-member.js';
import { fetchOffsets, type FetchedOffsets } from '../group/offsets.js';
import { labelOf, toTopicPartition } from '../common/topic-partition.js';
import { Assignment } from './assignment.js';
import { Committer } from './committer.js';
import type { Cursor } from './cursor.js';
import type { FeedOwner } from './feed-owner.js';
import { UnreadableRecordError } from './errors.js';
import { FetchManager } from './fetch-manager.js';
import { LagReporter } from './lag-reporter.js';
import { PositionResolver } from './position-resolver.js';
import { NewPartitions } from './new-partitions.js';
import { OffsetTracker } from './offset-tracker.js';
import type { DataLoss, ReadSettings } from './options.js';
import { Rebalancer } from './rebalancer.js';
import { ManualAssigner } from './manual-assigner.js';
import { Subscription } from './subscription.js';
import { TopicWatcher } from './topic-watcher.js';

export const DEFAULT_CLOSE_TIMEOUT_MS = 30_000;

/** Finding a coordinator takes a few attempts on a new cluster, which is not worth a warning. */
const WARN_AFTER_MS = 3000;
const CLOSE_SESSIONS_TIMEOUT_MS = 1000;

/**
 * One member's supply of records: its group, its cursors, and the fetching and committing for them.
 * Consumers and listeners differ only in the `Delivery` that they put on top.
 */
export class ConsumerFeed {
  readonly assignment: Assignment;
  readonly subscription: Subscription;
  readonly fetchers: FetchManager;
  readonly watcher: TopicWatcher;
  readonly offsets: OffsetTracker;
  readonly newPartitions: NewPartitions;
  /** Rings when the assignment, a position or the feed's health changes. */
  readonly changes = new Condition();
  /** Why the feed has stopped for good. */
  failure: KafkaError | undefined;
  /** What keeps it from its group or the cluster at the moment. */
  trouble: { readonly error: KafkaError; readonly since: number } | undefined;
  /** Set while it has left its group because the user's code is stuck. */
  stall: KafkaError | undefined;

  private readonly lifetime = createLifetime();
  private readonly pool: ConnectionPool;
  /** A join may wait for minutes, and a heartbeat must not wait at all, so they have their own connection. */
  private readonly memberPool: ConnectionPool;
  private readonly positions: PositionResolver;
  private readonly rebalancer: Rebalancer;
  private readonly lag: LagReporter;
  private readonly membership: Membership;
  /** Undefined when the user names the partitions. */
  private readonly member: ConsumerMember | undefined;
  private stopWatching: (() => void) | undefined;
  private watchdog: NodeJS.Timeout | undefined;
  private leaving: Promise<void> | undefined;

  constructor(
    readonly cluster: Cluster,
    readonly settings: ReadSettings,
    private readonly owner: FeedOwner,
  ) {
    const { groupId } = settings;

    this.subscription = new Subscription(settings);
    this.newPartitions = new NewPartitions(cluster, settings, this.subscription);
    this.memberPool = new ConnectionPool(cluster, settings);

    const pool = (this.pool = new ConnectionPool(cluster, settings));
    const coordinator = groupId === undefined ? undefined : new Coordinator(cluster, pool, 'group', groupId);

    this.positions = new PositionResolver({
      cluster,
      pool,
      settings,
      fetchCommitted: coordinator && ((cursors) => this.fetchCommitted(coordinator, cursors)),
      isNew: (cursor) => this.newPartitions.has(cursor),
      onFetched: (cursor, committed) => this.offsets.onFetched(cursor, committed),
      onPositionResolved: (cursor, isReset) => this.onPositionResolved(cursor, isReset),
      onDataLoss: (loss) => this.onDataLoss(loss),
    });

    const fetchers = (this.fetchers = new FetchManager(
      cluster,
      settings,
      this.positions,
      () => owner.needsRecords,
    ));

    const assignment = (this.assignment = new Assignment({
      settings,
      budget: fetchers.budget,
      onReadable: (cursor) => owner.onReadable(cursor),
      onBuffered: (cursor, bytes) => fetchers.onBuffered(cursor, bytes),
      onFetchNeeded: (cursor) => fetchers.onFetchNeeded(cursor),
      onError: (_cursor, error) => owner.onError(error),
      keepsCheckpoint: (cursor) => owner.keepsCheckpoint?.(cursor) === true,
      onRepeatedFailure: (cursor, error) => cluster.log.warn(error.message, `${error.code} ${cursor.topic}`),
    }));

    this.rebalancer = new Rebalancer({
      cluster,
      settings,
      assignment,
      fetchers,
      feedOwner: owner,
      newPartitions: this.newPartitions,
      beforeReading: (cursors) => this.offsets.onAssigned(cursors),
      commitLast: (cursors) => this.offsets.commitLast(cursors),
      onChange: () => {
        this.offsets.commitIfDue(assignment.all());
        this.changes.notifyAll();
      },
    });

    this.lag = new LagReporter({ cluster, pool, settings, assignment, feedOwner: owner });

    this.watcher = new TopicWatcher(cluster, settings, this.subscription, {
      topicsInUse: () =>
        new Set([...assignment.all().map(({ topic }) => topic), ...(this.member?.watchedTopics() ?? [])]),
      isWaitingForLeaders: () => fetchers.isWaitingForLeaders,
      onMetadata: () => this.onMetadata(),
      setProblem: (error) => this.setProblem(error),
      onTopicError: (error) => owner.onError(error),
      onFatal: (error) => this.fail(error),
    });

    const { selections } = this.subscription;
    const { signal } = this.lifetime;

    this.membership = selections
      ? new ManualAssigner(cluster.topology, selections, this.asMemberHost())
      : (this.member = this.createMember(groupId!, coordinator!.withPool(this.memberPool)));

    const onSettled = (): void => this.changes.notifyAll();
    const committer =
      coordinator &&
      new Committer({
        cluster,
        coordinator,
        settings,
        groupId: groupId!,
        member: this.member,
        signal,
        onSettled,
      });

    this.offsets = new OffsetTracker(this, owner, committer);
  }

  get isClosing(): boolean {
    return this.leaving !== undefined;
  }

  start(): void {
    if (this.stopWatching || this.isClosing) return;

    this.stopWatching = this.cluster.metadata.watch(this.watcher);
    this.cluster.metadata.refresh(this.watcher.topics()).catch(ignore);
    this.lag.start();
    this.offsets.start();

    // It also keeps the process alive while there is nothing to fetch.
    const intervalMs = Math.max(10, Math.min(this.settings.maxPollIntervalMs / 4, 15_000));
    this.watchdog = setInterval(() => this.checkProgress(), intervalMs);
  }

  /** Resolves once there is an assignment and each of its partitions knows where it starts, as does the group. */
  async ready(signal?: AbortSignal): Promise<void> {
    const { assignment, settings } = this;
    const hasStartPosition = ({ stage, lookup, commitState }: Cursor): boolean =>
      stage !== 'assigning' &&
      !lookup &&
      (!commitState.isCommitDue || commitState.isLocked || !!commitState.commitFailure);

    // A record that cannot be read stops its own partition, and only a reader that has started can seek past it.
    const isFinal = (error: KafkaError): boolean =>
      !error.retriable && !(error instanceof UnreadableRecordError);
    const finalProblem = (): KafkaError | undefined =>
      this.isClosing ? closedError('consumer') : this.readErrors().find(isFinal);
    const isDecided = (): boolean =>
      (assignment.hasAssignment && assignment.all().every(hasStartPosition)) || finalProblem() !== undefined;

    // A group may take as long as its slowest member to rebalance, with nothing wrong.
    const rebalanceDeadline = performance.now() + settings.maxPollIntervalMs;
    this.start();

    while (!(await abortable(this.changes.until(isDecided, settings.defaultApiTimeoutMs), signal))) {
      const [problem] = this.readErrors();
      if (problem || performance.now() > rebalanceDeadline)
        throw new TimeoutError('Could not start reading in time.', problem);
    }

    const problem = this.failure ?? finalProblem();
    if (problem) throw problem;
  }

  /** All that is wrong at the moment. */
  problems(): KafkaError[] {
    return [...this.readErrors(), ...this.offsets.problems()];
  }

  commitFinished(cursors?: readonly Cursor[]): Promise<void> {
    return this.offsets.commitFinished(cursors);
  }

  commitSoon(): void {
    this.offsets.commitSoon();
  }

  /** The user's code has come back, so a member that left for its sake can join again. */
  onProgress(): void {
    if (!this.stall) return;

    this.stall = undefined;
    this.member?.resume();
  }

  /** Drops the partitions and joins as a new member, so that the group refuses whatever the old one still has on its way. */
  async rejoinAsNewMember(reason: string): Promise<void> {
    await this.member?.suspend(reason, { forGood: true });
    if (!this.stall) this.member?.resume();
  }

  /** Hands the partitions over and leaves the group, or gives up on that after `timeoutMs`. */
  async close(timeoutMs = DEFAULT_CLOSE_TIMEOUT_MS): Promise<void> {
    this.leaving ??= this.leave();
    this.changes.notifyAll();

    // A later call with less patience ends the wait of an earlier one.
    if (!(await settlesWithin(abortable(this.leaving, this.lifetime.signal), timeoutMs))) {
      this.cluster.log.warn(
        `A consumer did not close within ${timeoutMs} ms. Uncommitted records will be delivered again.`,
      );
    }

    this.lifetime.abort(closedError('consumer'));
    this.halt();
    this.pool.close();
    this.memberPool.close();
  }

  /** What keeps records from coming. */
  private readErrors(): KafkaError[] {
    const { failure, stall, trouble, watcher, assignment } = this;

    // The assignment hook may yet seek, and so mend what is wrong with a partition that is arriving.
    const readErrors = assignment
      .all()
      .map(
        ({ stage, fetchError, deserializerError }) =>
          stage !== 'assigning' && (fetchError ?? deserializerError),
      );

    return [failure, stall, trouble?.error, ...watcher.problems.values(), ...readErrors].filter(
      (error) => !!error,
    );
  }

  private async leave(): Promise<void> {
    // The caller must see `isClosing` before any hook runs.
    await Promise.resolve();

    const closingSessions = this.fetchers.stop(this.pool);
    await this.membership.leave();
    await settlesWithin(closingSessions, CLOSE_SESSIONS_TIMEOUT_MS);
  }

  private halt(): void {
    clearInterval(this.watchdog);
    this.offsets.stop();
    this.stopWatching?.();
    this.membership.abandon();
    this.positions.stop();
    this.lag.stop();
    this.rebalancer.loseAll();
    void this.fetchers.stop();
  }

  private fail(error: KafkaError): void {
    if (this.failure || this.isClosing) return;

    this.failure = error;
    this.halt();
    this.changes.notifyAll();
    this.owner.onFatal(error);

    // The others should not have to wait for this member's session to end.
    void this.membership.leave();
  }

  private createMember(groupId: string, coordinator: Coordinator): ConsumerMember {
    const { cluster, settings } = this;
    const Protocol = settings.groupProtocol === 'classic' ? ClassicMember : ConsumerProtocolMember;

    return new Protocol({
      cluster,
      coordinator,
      settings: { ...settings, groupId },
      host: this.asMemberHost(),
    });
  }

  private asMemberHost(): ConsumerMemberHost {
    const { subscription, assignment, rebalancer } = this;

    return {
      remotePattern: subscription.remotePattern,
      subscribedTopics: () => subscription.topics,
      owned: () => assignment.all().map(toTopicPartition),
      assign: (partitions) => rebalancer.assign(partitions),
      revoke: (partitions) => rebalancer.revoke(partitions),
      reportLost: () => rebalancer.reportLoss(),
      onFenced: () => rebalancer.loseAll(),
      setProblem: (error) => this.setProblem(error),
      onFatal: (error) => this.fail(error),
    };
  }

  private onMetadata(): void {
    if (this.isClosing) return;

    this.newPartitions.onMetadata();
    for (const cursor of this.assignment.cursors.values()) this.fetchers.reroute(cursor);
    this.membership.onMetadata();
    this.changes.notifyAll();
  }

  private async fetchCommitted(
    coordinator: Coordinator,
    cursors: readonly Cursor[],
  ): Promise<FetchedOffsets> {
    const { newPartitions } = this;
    const groupId = this.settings.groupId!;

    const fetched = await fetchOffsets(coordinator, groupId, cursors, { requireStable: true });
    newPartitions.onCommitted(fetched.offsets.values());

    const others = newPartitions.partitionsToCheck(
      cursors.filter(({ label }) => !fetched.offsets.has(label) && !fetched.errors.has(label)),
    );

    if (others.length > 0) {
      const { offsets } = await fetchOffsets(coordinator, groupId, others, { requireStable: false });
      newPartitions.onCommitted(offsets.values());
    }

    return fetched;
  }

  private onPositionResolved(cursor: Cursor, isReset: boolean): void {
    this.offsets.onPositionResolved(cursor, isReset);
    this.fetchers.onFetchNeeded(cursor);
    this.changes.notifyAll();

    // A listener commits when it finds nothing to read, and so stores a seek on a quiet topic too.
    if (cursor.commitState.uncommittedSeek) this.owner.onReadable(cursor);
  }

  private onDataLoss(loss: DataLoss): void {
    const { log } = this.cluster;
    const what = loss.reason === 'truncated' ? 'lost records that were already read, up to' : 'does not hold';

    log.warn(`${labelOf(loss)} ${what} offset ${loss.offset}. Reading carries on at ${loss.resumedAt}.`);
    callSafely(log, 'onDataLoss', () => this.settings.onDataLoss?.(withToJson(loss)));
  }

  private setProblem(error: KafkaError | undefined): void {
    const now = performance.now();
    const since = this.trouble?.since ?? now;
    this.trouble = error && { error, since };

    if (error && now - since > WARN_AFTER_MS) this.cluster.log.warn(error.message, error.code);
    else if (error) this.cluster.log.debug(error.message);
  }

  private checkProgress(): void {
    const { maxPollIntervalMs, groupId } = this.settings;
    if (!this.member || this.stall || this.isClosing) return;
    if (this.owner.stalledFor(performance.now()) < maxPollIntervalMs) return;

    this.stall = new KafkaError(
      'MAX_POLL_INTERVAL_EXCEEDED',
      `A member of group "${groupId}" has been stuck for more than maxPollIntervalMs (${maxPollIntervalMs} ms), so ` +
        'it leaves its partitions to others until it moves again. Raise that option if the work really takes so long.',
      { retriable: true },
    );

    this.cluster.log.warn(this.stall.message);
    void this.member.suspend('maxPollIntervalMs has passed');
  }
}

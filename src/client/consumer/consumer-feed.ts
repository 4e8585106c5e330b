import { closedError, TimeoutError, type KafkaError } from '../../support/errors.js';
import { abortable, settlesWithin } from '../../support/async.js';
import { callSafely } from '../../support/log.js';
import { withToJson } from '../../support/to-json.js';
import type { Cluster } from '../cluster/cluster.js';
import { Coordinator } from '../cluster/coordinator.js';
import { ConsumerProtocolMember } from '../group/consumer-protocol-member.js';
import { ClassicMember } from '../group/classic-member.js';
import type { ConsumerMember, ConsumerMemberHost, Membership } from '../group/consumer-member.js';
import { fetchOffsets, type FetchedOffsets } from '../group/offsets.js';
import { labelOf, toTopicPartition } from '../common/topic-partition.js';
import { Assignment } from './assignment.js';
import { MetadataLimit } from './commit-metadata.js';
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
import { Feed } from './feed.js';
import { PollTimer } from './poll-timer.js';

const CLOSE_SESSIONS_TIMEOUT_MS = 1000;

/**
 * The feed of a consumer group's member, or of manually assigned partitions. It wires together the membership, the
 * cursors, and the fetching and committing for them. A consumer and a listener differ only in the `FeedOwner`.
 */
export class ConsumerFeed extends Feed {
  readonly assignment: Assignment;
  readonly fetchers: FetchManager;
  readonly offsets: OffsetTracker;
  readonly newPartitions: NewPartitions;
  readonly pollTimer: PollTimer;

  private readonly positions: PositionResolver;
  private readonly rebalancer: Rebalancer;
  private readonly lag: LagReporter;
  private readonly membership: Membership;
  /** Undefined with manual assignment. */
  private readonly member: ConsumerMember | undefined;

  constructor(
    cluster: Cluster,
    settings: ReadSettings,
    private readonly owner: FeedOwner,
  ) {
    super(cluster, settings);

    const { pool } = this;
    const { groupId } = settings;
    const coordinator = groupId === undefined ? undefined : new Coordinator(cluster, pool, 'group', groupId);

    this.newPartitions = new NewPartitions(cluster, settings, this.subscription);
    this.pollTimer = new PollTimer(settings.maxPollIntervalMs, owner);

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

    const { selections } = this.subscription;
    const { signal } = this.lifetime;

    this.membership = selections
      ? new ManualAssigner(cluster.topology, selections, this.asMemberHost())
      : (this.member = this.createMember(groupId!, coordinator!.withPool(this.memberPool)));

    const onSettled = (): void => this.changes.notifyAll();
    const metadataLimit = new MetadataLimit(cluster.log, groupId);
    const committer =
      coordinator &&
      new Committer({
        cluster,
        coordinator,
        settings,
        groupId: groupId!,
        member: this.member,
        signal,
        metadataLimit,
        onSettled,
      });

    this.offsets = new OffsetTracker(this, owner, committer, metadataLimit);
  }

  /** Resolves once there is an assignment, and each partition's start position is known and, where needed, committed. */
  async ready(signal?: AbortSignal): Promise<void> {
    const { assignment, settings } = this;
    const hasStartPosition = ({ stage, lookup, commitState }: Cursor): boolean =>
      stage !== 'assigning' &&
      !lookup &&
      (!commitState.isCommitDue || commitState.isLocked || !!commitState.commitFailure);

    // An unreadable record does not fail the start: only a consumer that has started can seek past it.
    const isFinal = (error: KafkaError): boolean =>
      !error.retriable && !(error instanceof UnreadableRecordError);
    const finalProblem = (): KafkaError | undefined =>
      this.isClosing ? closedError('consumer') : this.readErrors().find(isFinal);
    const isDecided = (): boolean =>
      (assignment.hasAssignment && assignment.all().every(hasStartPosition)) || finalProblem() !== undefined;

    // A healthy rebalance may take as long as the slowest member needs, which is up to maxPollIntervalMs.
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

  /** The errors that a health check reports. */
  problems(): KafkaError[] {
    return [...this.readErrors(), ...this.offsets.problems()];
  }

  commitFinished(cursors?: readonly Cursor[]): Promise<void> {
    return this.offsets.commitFinished(cursors);
  }

  commitSoon(): void {
    this.offsets.commitSoon();
  }

  /**
   * Drops the partitions and joins with a new member id, so that the coordinator rejects any request that is still in
   * flight under the old id.
   */
  async rejoinAsNewMember(reason: string): Promise<void> {
    await this.member?.suspend(reason, { withNewId: true });
    if (!this.pollTimer.error) this.member?.resume();
  }

  topicsInUse(): Iterable<string> {
    const assigned = this.assignment.all().map(({ topic }) => topic);
    return new Set([...assigned, ...(this.member?.watchedTopics() ?? [])]);
  }

  isWaitingForLeaders(): boolean {
    return this.fetchers.isWaitingForLeaders;
  }

  onMetadata(): void {
    if (this.isClosing) return;

    this.newPartitions.onMetadata();
    for (const cursor of this.assignment.cursors.values()) this.fetchers.reroute(cursor);
    this.membership.onMetadata();
    this.changes.notifyAll();
  }

  onError(error: KafkaError): void {
    this.owner.onError(error);
  }

  fail(error: KafkaError): void {
    if (this.failure || this.isClosing) return;

    this.failure = error;
    this.halt();
    this.changes.notifyAll();
    this.owner.onFatal(error);

    // The other members should not have to wait for this one's session timeout.
    void this.membership.leave();
  }

  protected onStart(): void {
    this.lag.start();
    this.offsets.start();
    this.pollTimer.start(this, this.member);
  }

  protected async leave(): Promise<void> {
    // Yields once, so that `isClosing` is true before any hook runs.
    await Promise.resolve();

    const closingSessions = this.fetchers.stop(this.pool);
    await this.membership.leave();
    await settlesWithin(closingSessions, CLOSE_SESSIONS_TIMEOUT_MS);
  }

  protected halt(): void {
    this.pollTimer.stop();
    this.offsets.stop();
    this.stopWatching?.();
    this.membership.abandon();
    this.positions.stop();
    this.lag.stop();
    this.rebalancer.loseAll();
    void this.fetchers.stop();
  }

  protected override onCloseTimeout(timeoutMs: number): void {
    this.cluster.log.warn(
      `A consumer did not close within ${timeoutMs} ms. Uncommitted records will be delivered again.`,
    );
  }

  /** The errors that keep records from being delivered. */
  private readErrors(): KafkaError[] {
    const reported = Array.from(this.problemsBySource.values(), ({ error }) => error);

    // The assignment hook may still seek, and so fix the error of a partition that is being assigned.
    const ofCursors = this.assignment
      .all()
      .filter(({ stage }) => stage !== 'assigning')
      .map(({ fetchError, deserializerError }) => fetchError ?? deserializerError);

    return [
      this.failure,
      this.pollTimer.error,
      ...reported,
      ...this.watcher.problems.values(),
      ...ofCursors,
    ].filter((error) => !!error);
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

  /**
   * Fetches the committed offsets. For a partition without one, it may also fetch those of lower-numbered partitions,
   * whose commit metadata shows whether the partition is new.
   */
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

    // Wakes the feed owner. A listener commits when it finds nothing to read, so the seek is committed even if no
    // record arrives.
    if (cursor.commitState.uncommittedSeek) this.owner.onReadable(cursor);
  }

  private onDataLoss(loss: DataLoss): void {
    const { log } = this.cluster;
    const what = loss.reason === 'truncated' ? 'lost records that were already read, up to' : 'does not hold';

    log.warn(`${labelOf(loss)} ${what} offset ${loss.offset}. Reading carries on at ${loss.resumedAt}.`);
    callSafely(log, 'onDataLoss', () => this.settings.onDataLoss?.(withToJson(loss)));
  }
}

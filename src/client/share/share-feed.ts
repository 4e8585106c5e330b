import { closedError, TimeoutError, type KafkaError } from '../../support/errors.js';
import { abortable, ignore } from '../../support/async.js';
import { channels } from '../../support/channels.js';
import type { Admin } from '../admin/admin.js';
import type { Cluster } from '../cluster/cluster.js';
import { Coordinator } from '../cluster/coordinator.js';
import { Feed } from '../consumer/feed.js';
import type { TopicAssignment } from '../group/heartbeat-protocol.js';
import { publishRebalance } from '../group/rebalance-event.js';
import { labelOf, type TopicPartition } from '../common/topic-partition.js';
import { keyOf, type AcknowledgementError, type TopicIdPartition } from './acknowledgements.js';
import { AcquireSizer } from './acquire-sizer.js';
import type { AcquisitionLock } from './acquisition-lock.js';
import { toShareSettings, type AnyShareOptions, type ShareSettings } from './options.js';
import type { SessionHost } from './session-host.js';
import { ShareMember } from './share-member.js';
import { ShareSession } from './share-session.js';

/** The result of the acknowledgements for one partition. */
export interface ShareCommitResult extends TopicPartition {
  /** Undefined if the broker accepted all of them. */
  readonly error: AcknowledgementError | undefined;
}

/**
 * The object that creates a `ShareFeed` and delivers its records to the application: a `ShareReader` for a share
 * consumer, or a `ShareDispatcher` for a listener.
 */
export interface ShareFeedOwner {
  /** Whether the application is idle. Records are acquired only then, because their locks would expire in a buffer. */
  readonly needsRecords: boolean;
  onAcquired(locks: AcquisitionLock[]): void;
  onAssignment?(partitions: readonly TopicPartition[]): void;
  onAcknowledgementError(error: AcknowledgementError): void;
  /** Some locks were lost before they expired. */
  onLocksLost?(): void;
  /** An error that concerns one topic or partition. */
  onError(error: KafkaError): void;
  onFatal(error: KafkaError): void;
}

/** What a share feed needs from its `Kafka`. */
export interface ShareClient {
  readonly cluster: Cluster;
  readonly admin: Admin;
}

/** The feed of a share group member: its membership, and a share session with the leader of each assigned partition. */
export class ShareFeed extends Feed<ShareSettings> implements SessionHost {
  readonly sizer: AcquireSizer;
  readonly memberId: string;
  /** The assigned partitions whose topic names are known. */
  assignment: TopicIdPartition[] = [];

  private readonly member: ShareMember;
  private readonly sessions = new Map<number, ShareSession>();
  /** The results since the last `commit`, by partition label. A failure is kept over a later success. */
  private results = new Map<string, ShareCommitResult>();
  /** The assignment as the coordinator sent it, by topic id. */
  private assigned: readonly TopicAssignment[] = [];
  /** Whether every assigned partition has a known topic name and leader. */
  private isRouted = false;
  private waitingStarts = 0;
  private keepAlive: NodeJS.Timeout | undefined;

  constructor(
    { cluster, admin }: ShareClient,
    options: AnyShareOptions,
    private readonly owner: ShareFeedOwner,
  ) {
    super(cluster, toShareSettings(cluster, options));

    const { settings } = this;
    const { autoOffsetReset: reset, isolationLevel: isolation } = options;

    this.member = new ShareMember({
      cluster,
      settings,
      coordinator: new Coordinator(cluster, this.memberPool, 'group', settings.groupId),
      host: {
        admin,
        topics: this.subscription.named,
        configs: {
          ...(reset && { 'share.auto.offset.reset': reset }),
          ...(isolation && { 'share.isolation.level': isolation }),
        },
        onAssignment: (topics) => this.onAssignment(topics),
        setProblem: (error) => this.setProblem(error, 'membership'),
        onFatal: (error) => this.fail(error),
      },
    });

    this.memberId = this.member.memberId;
    this.sizer = new AcquireSizer(settings.maxPollRecords);
  }

  get isLive(): boolean {
    return this.member.hasJoined && !this.isClosing;
  }

  get isStarting(): boolean {
    return this.waitingStarts > 0;
  }

  /** Resolves once every partition has been fetched from its leader, which is when the broker resolves `'latest'`. */
  async ready(signal: AbortSignal | undefined, { waitsForMissingTopics = true } = {}): Promise<void> {
    const sessions = (): ShareSession[] => [...this.sessions.values()];
    const hasNoTopic = (): boolean => this.watcher.problems.size === this.subscription.named.length;

    const finalProblem = (): KafkaError | undefined =>
      this.failure ?? [...this.watcher.problems.values()].find((error) => !error.retriable);

    const isReady = (): boolean =>
      this.assignment.length > 0
        ? this.isRouted && sessions().every(({ partitions }) => partitions.areFetched())
        : !waitsForMissingTopics && hasNoTopic();

    this.start();
    this.waitingStarts++;
    this.wake();

    try {
      const ending = this.changes.until(
        () => isReady() || !!finalProblem() || this.isClosing,
        this.settings.defaultApiTimeoutMs,
      );
      const isInTime = await abortable(ending, signal);
      const [problem] = this.problems();
      const final = finalProblem();

      if (final) throw final;
      if (this.isClosing) throw closedError('share consumer');
      if (!isInTime) throw new TimeoutError('Could not start reading in time.', problem);
    } finally {
      this.waitingStarts--;
    }
  }

  /** The errors that a health check reports. */
  problems(): KafkaError[] {
    const isUnused = (source: unknown): boolean =>
      source instanceof ShareSession && source.partitions.wanted.size === 0;
    const reported = [...this.problemsBySource].flatMap(([source, { error }]) =>
      isUnused(source) ? [] : [error],
    );

    return [...(this.failure ? [this.failure] : []), ...this.watcher.problems.values(), ...reported];
  }

  wake(): void {
    for (const session of this.sessions.values()) session.wake();
  }

  async commit(): Promise<ShareCommitResult[]> {
    await Promise.all(Array.from(this.sessions.values(), (session) => session.flush()));

    const { results } = this;
    this.results = new Map();
    return [...results.values()];
  }

  maxRecords(): number {
    if (!this.owner.needsRecords) return 0;

    const active = [...this.sessions.values()].filter(({ partitions }) => partitions.wanted.size > 0);
    return Math.ceil(this.sizer.size / Math.max(1, active.length));
  }

  onAcquired(locks: AcquisitionLock[]): void {
    this.changes.notifyAll();
    if (locks.length > 0) this.owner.onAcquired(locks);
  }

  onAcknowledged({ topic, partition }: TopicIdPartition, error: AcknowledgementError | undefined): void {
    const { log } = this.cluster;
    const { clientId, groupId } = this.settings;
    const label = labelOf({ topic, partition });

    channels.acknowledge.publish({ clientId, groupId, topic, partition, error });
    if (!this.results.get(label)?.error) this.results.set(label, { topic, partition, error });
    if (!error) return;

    log.warn(error.message, `acknowledge ${groupId} ${label}`);
    this.owner.onAcknowledgementError(error);
  }

  onLocksLost(): void {
    this.owner.onLocksLost?.();
  }

  topicsInUse(): Iterable<string> {
    return [];
  }

  isWaitingForLeaders(): boolean {
    return !this.isRouted && this.assigned.length > 0;
  }

  onMetadata(): void {
    this.setProblem(undefined);
    this.route();
  }

  onError(error: KafkaError): void {
    if (!this.isClosing) this.owner.onError(error);
  }

  fail(error: KafkaError): void {
    if (this.isClosing) return;

    this.failure = error;
    void this.close();
    this.owner.onFatal(error);
  }

  protected onStart(): void {
    this.keepAlive = setInterval(ignore, 0x7fffffff);
    this.member.start();
  }

  protected async leave(): Promise<void> {
    clearInterval(this.keepAlive);
    this.stopWatching?.();

    await Promise.all(Array.from(this.sessions.values(), (session) => session.close()));
    await this.member.leave();
    publishRebalance(this.settings, 'revoked', this.assignment);
  }

  protected halt(): void {
    this.member.abandon();
  }

  private onAssignment(topics: readonly TopicAssignment[]): void {
    this.assigned = topics;
    this.route();
    if (!this.isRouted) this.cluster.metadata.invalidate();
  }

  /** Routes each assigned partition to the session with its leader. */
  private route(): void {
    if (this.isClosing) return;

    const names = new Map(Array.from(this.cluster.topology.topics.values(), ({ id, name }) => [id, name]));
    const known = this.assigned.filter(({ topicId }) => names.has(topicId));
    const wanted = new Map<number, Map<string, TopicIdPartition>>();

    this.isRouted = known.length === this.assigned.length;
    this.reassign(
      known.flatMap(({ topicId, partitions }) =>
        partitions.map((partition) => ({ topic: names.get(topicId)!, topicId, partition })),
      ),
    );

    for (const target of this.assignment) {
      const leader = this.cluster.leaderOf(target, `read ${labelOf(target)}`);

      if (typeof leader === 'number')
        wanted.set(
          leader,
          (wanted.get(leader) ?? new Map<string, TopicIdPartition>()).set(keyOf(target), target),
        );
      else if (leader.retriable) this.isRouted = false;
      else this.onError(leader);
    }

    for (const nodeId of wanted.keys())
      if (!this.sessions.has(nodeId)) this.sessions.set(nodeId, new ShareSession(nodeId, this));
    for (const [nodeId, session] of this.sessions)
      session.partitions.wanted = wanted.get(nodeId) ?? new Map();

    this.owner.onAssignment?.(this.assignment);
    this.wake();
    this.changes.notifyAll();
  }

  private reassign(assignment: TopicIdPartition[]): void {
    const before = this.assignment;
    this.assignment = assignment;

    publishRebalance(this.settings, 'revoked', withoutById(before, assignment));
    publishRebalance(this.settings, 'assigned', withoutById(assignment, before));
  }
}

/** Compares by topic id, so that the partitions of a recreated topic count as different. */
function withoutById(
  all: readonly TopicIdPartition[],
  others: readonly TopicIdPartition[],
): TopicIdPartition[] {
  const unwanted = new Set(others.map(keyOf));
  return all.filter((partition) => !unwanted.has(keyOf(partition)));
}

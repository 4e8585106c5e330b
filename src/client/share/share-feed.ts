import { closedError, TimeoutError, type KafkaError } from '../../support/errors.js';
import { abortable, Condition, ignore, settlesWithin } from '../../support/async.js';
import { channels } from '../../support/channels.js';
import type { Admin } from '../admin/admin.js';
import type { Cluster } from '../cluster/cluster.js';
import { ConnectionPool } from '../cluster/pool.js';
import { DEFAULT_CLOSE_TIMEOUT_MS } from '../consumer/consumer-feed.js';
import { Subscription } from '../consumer/subscription.js';
import { TopicWatcher } from '../consumer/topic-watcher.js';
import { publishRebalance } from '../group/rebalance-event.js';
import { labelOf, type TopicPartition } from '../common/topic-partition.js';
import { keyOf, type AcknowledgementError, type SharePartition } from './acknowledgements.js';
import { AcquireSizer } from './acquire-sizer.js';
import type { AcquisitionLock } from './acquisition-lock.js';
import { toShareSettings, type AnyShareOptions, type ShareSettings } from './options.js';
import type { SessionHost } from './session-host.js';
import { ShareMember, type ShareMemberHost } from './share-member.js';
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
  onFatal(): void;
}

/** What a share feed needs from its `Kafka`. */
export interface ShareClient {
  readonly cluster: Cluster;
  readonly admin: Admin;
}

const WARN_AFTER_MS = 3000;

/** The feed of a share group member: its membership, and a share session with the leader of each assigned partition. */
export class ShareFeed implements SessionHost {
  readonly cluster: Cluster;
  readonly settings: ShareSettings;
  readonly pool: ConnectionPool;
  readonly sizer: AcquireSizer;
  readonly memberId: string;
  failure: KafkaError | undefined;
  /** The assigned partitions whose topics are known. */
  assignment: SharePartition[] = [];

  private readonly topics: readonly string[];
  private readonly member: ShareMember;
  private readonly watcher: TopicWatcher;
  private readonly sessions = new Map<number, ShareSession>();
  private readonly changes = new Condition();
  /** The results since the last `commit`, by partition label. A failure is kept over a later success. */
  private results = new Map<string, ShareCommitResult>();
  private assigned: Parameters<ShareMemberHost['onAssignment']>[0] = [];
  /** What keeps the membership, the metadata or a session from working, by which of them it is. */
  private readonly troubles = new Map<unknown, { readonly error: KafkaError; readonly since: number }>();
  private isRouted = false;
  private waitingStarts = 0;
  private stopWatching: (() => void) | undefined;
  private keepAlive: NodeJS.Timeout | undefined;
  private leaving: Promise<void> | undefined;

  constructor(
    { cluster, admin }: ShareClient,
    options: AnyShareOptions,
    private readonly owner: ShareFeedOwner,
  ) {
    const settings = (this.settings = toShareSettings(cluster, options));
    const subscription = new Subscription(settings);
    const { autoOffsetReset: reset, isolationLevel: isolation } = options;

    const onFatal = (error: KafkaError): void => this.fail(error);

    this.cluster = cluster;
    this.topics = subscription.named;
    this.pool = new ConnectionPool(cluster, settings);
    this.sizer = new AcquireSizer(settings.maxPollRecords);

    this.member = new ShareMember(cluster, settings, {
      onFatal,
      setProblem: (error) => this.setProblem('membership', error),
      admin,
      topics: subscription.named,
      configs: {
        ...(reset && { 'share.auto.offset.reset': reset }),
        ...(isolation && { 'share.isolation.level': isolation }),
      },
      onAssignment: (topics) => this.onAssignment(topics),
    });

    this.watcher = new TopicWatcher(cluster, settings, subscription, {
      onFatal,
      setProblem: (error) => this.setProblem('metadata', error),
      topicsInUse: () => [],
      isWaitingForLeaders: () => !this.isRouted && this.assigned.length > 0,
      onMetadata: () => {
        this.setProblem('metadata', undefined);
        this.route();
      },
      onTopicError: (error) => this.onError(error),
    });

    this.memberId = this.member.memberId;
  }

  get isClosing(): boolean {
    return this.leaving !== undefined;
  }

  get isLive(): boolean {
    return this.member.hasJoined && !this.isClosing;
  }

  get isStarting(): boolean {
    return this.waitingStarts > 0;
  }

  start(): void {
    if (this.stopWatching || this.isClosing) return;

    this.stopWatching = this.cluster.metadata.watch(this.watcher);
    this.cluster.metadata.refresh(this.watcher.topics()).catch(ignore);
    this.keepAlive = setInterval(ignore, 0x7fffffff);
    void this.member.run();
  }

  /** Resolves once every partition has been fetched from its leader, which is when the broker resolves `'latest'`. */
  async ready(signal: AbortSignal | undefined, { waitsForMissingTopics = true } = {}): Promise<void> {
    const sessions = (): ShareSession[] => [...this.sessions.values()];
    const hasNoTopic = (): boolean => this.watcher.problems.size === this.topics.length;

    const finalProblem = (): KafkaError | undefined =>
      this.failure ?? [...this.watcher.problems.values()].find((error) => !error.retriable);

    const isReady = (): boolean =>
      this.assignment.length > 0
        ? this.isRouted && sessions().every(({ isOpen }) => isOpen)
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
    const idle = (source: unknown): boolean => source instanceof ShareSession && source.wanted.size === 0;
    const troubles = [...this.troubles].flatMap(([source, { error }]) => (idle(source) ? [] : [error]));

    return [...(this.failure ? [this.failure] : []), ...this.watcher.problems.values(), ...troubles];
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

  async close(timeoutMs = DEFAULT_CLOSE_TIMEOUT_MS): Promise<void> {
    this.leaving ??= this.leave();
    this.changes.notifyAll();

    await settlesWithin(this.leaving, timeoutMs);
    this.member.abandon();
    this.pool.close();
  }

  maxRecords(): number {
    if (!this.owner.needsRecords) return 0;

    const active = [...this.sessions.values()].filter(({ wanted }) => wanted.size > 0);
    return Math.ceil(this.sizer.size / Math.max(1, active.length));
  }

  onAcquired(locks: AcquisitionLock[]): void {
    this.changes.notifyAll();
    if (locks.length > 0) this.owner.onAcquired(locks);
  }

  onAcknowledged({ topic, partition }: SharePartition, error: AcknowledgementError | undefined): void {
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

  setProblem(source: unknown, error: KafkaError | undefined): void {
    const now = performance.now();
    const since = this.troubles.get(source)?.since ?? now;

    if (error) this.troubles.set(source, { error, since });
    else this.troubles.delete(source);

    if (error && now - since > WARN_AFTER_MS) this.cluster.log.warn(error.message, error.code);
    else if (error) this.cluster.log.debug(error.message);
  }

  onError(error: KafkaError): void {
    if (!this.isClosing) this.owner.onError(error);
  }

  private onAssignment(topics: ShareFeed['assigned']): void {
    this.assigned = topics;
    this.route();
    if (!this.isRouted) this.cluster.metadata.invalidate();
  }

  /** Routes each assigned partition to the session with its leader. */
  private route(): void {
    if (this.isClosing) return;

    const names = new Map(Array.from(this.cluster.topology.topics.values(), ({ id, name }) => [id, name]));
    const known = this.assigned.filter(({ topicId }) => names.has(topicId));
    const wanted = new Map<number, Map<string, SharePartition>>();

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
          (wanted.get(leader) ?? new Map<string, SharePartition>()).set(keyOf(target), target),
        );
      else if (leader.retriable) this.isRouted = false;
      else this.onError(leader);
    }

    for (const nodeId of wanted.keys())
      if (!this.sessions.has(nodeId)) this.sessions.set(nodeId, new ShareSession(nodeId, this));
    for (const [nodeId, session] of this.sessions) session.wanted = wanted.get(nodeId) ?? new Map();

    this.owner.onAssignment?.(this.assignment);
    this.wake();
    this.changes.notifyAll();
  }

  private reassign(assignment: SharePartition[]): void {
    const before = this.assignment;
    this.assignment = assignment;

    publishRebalance(this.settings, 'revoked', without(before, assignment));
    publishRebalance(this.settings, 'assigned', without(assignment, before));
  }

  private fail(error: KafkaError): void {
    if (this.isClosing) return;

    this.failure = error;
    void this.close();
    this.owner.onFatal();
  }

  private async leave(): Promise<void> {
    clearInterval(this.keepAlive);
    this.stopWatching?.();

    await Promise.all(Array.from(this.sessions.values(), (session) => session.close()));
    await this.member.leave();
    publishRebalance(this.settings, 'revoked', this.assignment);
  }
}

function without(all: readonly SharePartition[], others: readonly SharePartition[]): SharePartition[] {
  const unwanted = new Set(others.map(keyOf));
  return all.filter((partition) => !unwanted.has(keyOf(partition)));
}

import { toKafkaError, type KafkaError } from '../../support/errors.js';
import { hasTrait } from '../../protocol/error-codes.js';
import { Condition, createLifetime, settlesWithin } from '../../support/async.js';
import { retryBackoff, type Cluster } from '../cluster/cluster.js';
import type { Coordinator } from '../cluster/coordinator.js';
import type { ClientSettings } from '../common/options.js';
import { retriableIfUnexplained } from '../common/retriable-errors.js';
import type { TopicPartition } from '../common/topic-partition.js';
import type { Assignor } from './assignors/index.js';
import { attemptLeave, leaveOnClose, type LeaveRequest } from './leave.js';
import type { GroupMetadata } from './types.js';

export interface ConsumerMemberSettings extends ClientSettings {
  readonly groupId: string;
  readonly groupInstanceId?: string | undefined;
  readonly clientRack?: string | undefined;
  readonly assignors: readonly Assignor[];
  readonly groupRemoteAssignor?: string | undefined;
  readonly sessionTimeoutMs: number;
  readonly heartbeatIntervalMs: number;
  readonly maxPollIntervalMs: number;
}

/** The consumer, as its membership sees it. The three changes are never made at the same time. */
export interface ConsumerMemberHost {
  subscribedTopics(): readonly string[];
  /** A pattern that the broker is to match. */
  readonly remotePattern: string | undefined;

  owned(): TopicPartition[];
  assign(partitions: readonly TopicPartition[]): Promise<void>;
  /** Finishes and commits, while the partitions are still this member's. */
  revoke(partitions: readonly TopicPartition[]): Promise<void>;
  /** Reports the partitions that `onFenced` dropped, if any. */
  reportLost(): Promise<void>;

  /** Drops every partition at once, since others may have them already. */
  onFenced(): void;
  /** Undefined means that all is well again. */
  setProblem(error: KafkaError | undefined): void;
  onFatal(error: KafkaError): void;
}

export interface ConsumerMemberContext {
  readonly cluster: Cluster;
  readonly coordinator: Coordinator;
  readonly settings: ConsumerMemberSettings;
  readonly host: ConsumerMemberHost;
}

/** What decides which partitions a consumer reads. */
export interface Membership {
  /** The subscription or the cluster's metadata may have changed. The first call starts the membership. */
  onMetadata(): void;
  /** Hands over the partitions and leaves. */
  leave(): Promise<void>;
  /** Stops without telling the group. */
  abandon(): void;
}

/**
 * What both group protocols share. Two loops run side by side: one sends heartbeats and leaves, and one
 * changes the assignment. Only the second ever waits for the user's code.
 */
export abstract class ConsumerMember implements Membership {
  protected memberId = '';
  protected generation = -1;
  /** Whether the group has gone on without this member, whose partitions are then lost. */
  protected isFenced = false;
  protected readonly changes = new Condition();

  private readonly stop = createLifetime();
  private isSuspended = false;
  /** A former member id that must leave before the next join, or the group would wait for its session to end. */
  private pendingLeave: { readonly request: LeaveRequest; readonly since: number } | undefined;
  /** While it is set, a heartbeat that succeeds does not mean that all is well. */
  private isRebalanceFailing = false;
  private hasLeft = false;
  private nextHeartbeatAt = 0;
  private rebalancing: Promise<void> | undefined;
  private leaving: Promise<void> | undefined;

  constructor(protected readonly context: ConsumerMemberContext) {}

  get metadata(): GroupMetadata {
    const { groupId, groupInstanceId = null } = this.context.settings;
    return { groupId, groupInstanceId, memberId: this.memberId, generation: this.generation };
  }

  /** Topics beyond its own whose metadata this member needs. */
  abstract watchedTopics(): Iterable<string>;

  /** Resolves when a commit can be made. */
  abstract whenStable(): Promise<unknown>;

  /** Tells whether a commit that failed as `asked` is worth trying again. */
  abstract onCommitError(error: KafkaError, sentAs: GroupMetadata): boolean;

  protected abstract get needsRebalance(): boolean;
  protected abstract get canHeartbeat(): boolean;
  /** Tells the group if the subscription, or what it stands for, has changed. */
  protected abstract checkSubscription(): void;
  protected abstract rebalance(): Promise<void>;
  /** Gives the time until the next one. */
  protected abstract heartbeat(): Promise<number>;
  /** Undefined if there is nothing to tell the group. */
  protected abstract prepareLeave(reason: string): LeaveRequest | undefined;
  /** Forgets the membership, so that the next step is to join as a new member. */
  protected abstract reset(): void;
  /** Ends a wait for the coordinator that would hold up closing. */
  protected abstract abortJoin(): void;

  onMetadata(): void {
    if (this.rebalancing) return this.checkSubscription();

    this.rebalancing = this.runLoop(
      () => this.isStopping,
      () => this.rebalanceStep(),
    );
    void this.runLoop(
      () => this.hasLeft,
      () => this.heartbeatStep(),
    );
  }

  /**
   * Drops the partitions, and stays out of the group until `resume`. With `forGood` it then joins under a new member
   * id, so that the group refuses any request of the old one that is still in flight.
   */
  async suspend(reason: string, { forGood = false } = {}): Promise<void> {
    if (this.isStopping) return;

    if (!this.isSuspended) {
      this.isSuspended = true;
      this.abortJoin();
      this.leaveBeforeJoining(reason);
      this.fence();
    }

    if (forGood) this.renewMemberId();
  }

  resume(): void {
    this.isSuspended = false;
    this.changes.notifyAll();
  }

  leave(): Promise<void> {
    return (this.leaving ??= this.revokeAndLeave());
  }

  abandon(): void {
    this.stop.abort();
    this.hasLeft = true;
    this.changes.notifyAll();
  }

  protected get stopSignal(): AbortSignal {
    return this.stop.signal;
  }

  protected get isStopping(): boolean {
    return this.stop.signal.aborted;
  }

  /** Whether it may neither join nor send heartbeats for now. */
  protected get isBlocked(): boolean {
    return this.isSuspended || this.pendingLeave !== undefined;
  }

  protected leaveBeforeJoining(reason: string): void {
    const request = this.prepareLeave(reason);
    this.pendingLeave ??= request && { request, since: performance.now() };
    this.changes.notifyAll();
  }

  /** For a protocol in which the id outlasts `reset`. */
  protected renewMemberId(): void {}

  protected fence(): void {
    this.isFenced = true;
    this.reset();
    this.context.host.onFenced();
    this.changes.notifyAll();
  }

  protected heartbeatIn(delayMs: number): void {
    this.nextHeartbeatAt = performance.now() + delayMs;
    this.changes.notifyAll();
  }

  private async revokeAndLeave(): Promise<void> {
    const { coordinator, settings, host } = this.context;

    this.stop.abort();
    this.abortJoin();
    this.changes.notifyAll();

    await this.rebalancing;
    await host.revoke(host.owned());
    await host.reportLost();

    this.abandon();

    const request = this.pendingLeave?.request ?? this.prepareLeave('the consumer is closing');
    if (request) await leaveOnClose(request, coordinator, settings);
  }

  private async rebalanceStep(): Promise<void> {
    if (this.isFenced) {
      await this.context.host.reportLost();
      this.isFenced = false;
      this.changes.notifyAll();
    } else if (this.needsRebalance && !this.isBlocked) {
      await this.rebalance().catch((error: unknown) => {
        this.isRebalanceFailing = true;
        throw error;
      });
      this.isRebalanceFailing = false;
    } else {
      await this.changes.wait();
    }
  }

  private async heartbeatStep(): Promise<void> {
    const { coordinator, settings, host } = this.context;
    const waitMs = this.nextHeartbeatAt - performance.now();

    if (this.pendingLeave) return this.leaveStep(this.pendingLeave);
    if (!this.canHeartbeat || this.isSuspended || this.isFenced) return this.changes.wait();
    if (waitMs > 0) return this.changes.wait(waitMs);

    const scheduledAt = (this.nextHeartbeatAt = -Infinity);
    const heartbeat = this.heartbeat();

    // A connection that stays silent for a whole session is dead.
    if (!(await settlesWithin(heartbeat, settings.sessionTimeoutMs))) coordinator.disconnect();

    const intervalMs = await heartbeat;
    if (this.nextHeartbeatAt === scheduledAt) this.nextHeartbeatAt = performance.now() + intervalMs;
    if (!this.isRebalanceFailing) host.setProblem(undefined);
  }

  /** It is retried for as long as there is no coordinator, since a join would need one too. */
  private async leaveStep({ request, since }: { request: LeaveRequest; since: number }): Promise<void> {
    const { settings, host } = this.context;

    await attemptLeave(request).catch((error: unknown) => {
      // A coordinator that only fails this request has removed the member once its session is over.
      const hasExpired = performance.now() - since > settings.sessionTimeoutMs;
      if (!hasExpired || !hasTrait(error, 'unexplained')) throw error;
    });

    this.pendingLeave = undefined;
    host.setProblem(undefined);
    this.changes.notifyAll();
  }

  private async runLoop(isOver: () => boolean, step: () => Promise<void>): Promise<void> {
    const { settings, host } = this.context;
    const backoff = retryBackoff(settings);

    while (!isOver()) {
      try {
        await step();
        backoff.reset();
      } catch (thrown) {
        if (isOver()) return;
        const error = retriableIfUnexplained(toKafkaError(thrown));

        if (error.retriable) {
          host.setProblem(error);
          await this.changes.until(isOver, backoff.next());
        } else {
          this.abandon();
          host.onFenced();
          host.onFatal(error);
        }
      }
    }
  }
}

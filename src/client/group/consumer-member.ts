import { hasTrait } from '../../protocol/error-codes.js';
import { settlesWithin } from '../../support/async.js';
import type { KafkaError } from '../../support/errors.js';
import type { ClientSettings } from '../common/options.js';
import type { TopicPartition } from '../common/topic-partition.js';
import type { Assignor } from './assignors/index.js';
import { attemptLeave, leaveOnClose, type LeaveRequest } from './leave.js';
import { Member, type MemberContext, type MemberHost } from './member.js';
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

/** What a consumer group's member needs from its feed. Calls of `assign`, `revoke` and `reportLost` never overlap. */
export interface ConsumerMemberHost extends MemberHost {
  subscribedTopics(): readonly string[];
  /** A topic pattern that the broker is to match. */
  readonly remotePattern: string | undefined;
  owned(): TopicPartition[];

  assign(partitions: readonly TopicPartition[]): Promise<void>;
  /** Finishes the records in progress and commits, while this member still owns the partitions. */
  revoke(partitions: readonly TopicPartition[]): Promise<void>;
  /** Runs the hook for the partitions that `onFenced` dropped, if any. */
  reportLost(): Promise<void>;

  /** Drops every partition at once, since other members may own them already. */
  onFenced(): void;
}

export interface ConsumerMemberContext extends MemberContext {
  readonly settings: ConsumerMemberSettings;
  readonly host: ConsumerMemberHost;
}

/** Decides which partitions a feed reads: a `ConsumerMember`, or a `ManualAssigner` where no group is joined. */
export interface Membership {
  /** The subscription or the cluster's metadata may have changed. The first call starts the membership. */
  onMetadata(): void;
  /** Revokes the partitions and leaves the group. */
  leave(): Promise<void>;
  /** Stops without telling the coordinator. */
  abandon(): void;
}

interface PendingLeave {
  readonly request: LeaveRequest;
  readonly since: number;
}

/**
 * A member of a consumer group, under the classic protocol or KIP-848. Beside the heartbeat loop it runs a rebalance
 * loop, which changes the assignment. Only that loop waits for the application, so a slow hook delays no heartbeat.
 */
export abstract class ConsumerMember extends Member<ConsumerMemberContext> implements Membership {
  protected memberId = '';
  protected generation = -1;
  /** Whether the group has removed this member, and the hook for its lost partitions has yet to run. */
  protected isFenced = false;

  private isSuspended = false;
  /** An earlier member id that must leave before the next join. The group would otherwise wait for it to time out. */
  private pendingLeave: PendingLeave | undefined;
  /** While this is true, a successful heartbeat does not clear the feed's problem. */
  private isRebalanceFailing = false;
  private rebalanceLoop: Promise<void> | undefined;
  private leaving: Promise<void> | undefined;

  get metadata(): GroupMetadata {
    const { groupId, groupInstanceId = null } = this.context.settings;
    return { groupId, groupInstanceId, memberId: this.memberId, generation: this.generation };
  }

  /** The topics outside its own subscription whose metadata this member needs. */
  abstract watchedTopics(): Iterable<string>;

  /** Resolves when the generation is not changing, so that a commit can be sent. */
  abstract whenStable(): Promise<unknown>;

  /** Returns whether to retry a commit that failed. `sentAs` is the identity that it was sent with. */
  abstract onCommitError(error: KafkaError, sentAs: GroupMetadata): boolean;

  protected abstract get needsRebalance(): boolean;
  protected abstract get canHeartbeat(): boolean;

  /** Tells the coordinator if the subscribed topics, or their partition counts, have changed. */
  protected abstract checkSubscription(): void;
  protected abstract rebalance(): Promise<void>;
  /** Sends the protocol's heartbeat request, and returns the milliseconds until the next. */
  protected abstract heartbeat(): Promise<number>;
  /** Returns the request that leaves the group, or undefined if none is to be sent. */
  protected abstract prepareLeave(reason: string): LeaveRequest | undefined;
  /** Forgets the membership, so that the next step is to join as a new member. */
  protected abstract reset(): void;
  /** Stops waiting for a join in flight, which would delay leaving. */
  protected abstract abortJoin(): void;

  onMetadata(): void {
    if (this.rebalanceLoop) return this.checkSubscription();

    this.rebalanceLoop = this.runLoop(
      () => this.isStopping,
      () => this.rebalanceStep(),
    );
    this.startHeartbeats();
  }

  /**
   * Drops the partitions, and stays out of the group until `resume`. With `withNewId` it then joins under a new member
   * id, so that the coordinator rejects any request of the old one that is still in flight.
   */
  async suspend(reason: string, { withNewId = false } = {}): Promise<void> {
    if (this.isStopping) return;

    if (!this.isSuspended) {
      this.isSuspended = true;
      this.abortJoin();
      this.leaveBeforeJoining(reason);
      this.fence();
    }

    if (withNewId) this.renewMemberId();
  }

  resume(): void {
    this.isSuspended = false;
    this.changes.notifyAll();
  }

  leave(): Promise<void> {
    return (this.leaving ??= this.revokeAndLeave());
  }

  /** Whether the member may neither join nor send heartbeats for now. */
  protected get mustStayOut(): boolean {
    return this.isSuspended || this.pendingLeave !== undefined;
  }

  protected leaveBeforeJoining(reason: string): void {
    const request = this.prepareLeave(reason);
    this.pendingLeave ??= request && { request, since: performance.now() };
    this.changes.notifyAll();
  }

  /**
   * Chooses a new member id. Only KIP-848 needs this, because there the client chooses the id, and `reset` keeps it.
   */
  protected renewMemberId(): void {}

  /** Drops the partitions and the membership, because the group no longer counts this member. */
  protected fence(): void {
    this.isFenced = true;
    this.reset();
    this.context.host.onFenced();
    this.changes.notifyAll();
  }

  protected override heartbeatStep(): Promise<void> {
    if (this.pendingLeave) return this.leaveStep(this.pendingLeave);
    if (!this.canHeartbeat || this.isSuspended || this.isFenced) return this.changes.wait();

    return super.heartbeatStep();
  }

  protected async sendHeartbeat(): Promise<number> {
    const { coordinator, settings, host } = this.context;
    const heartbeat = this.heartbeat();

    // A connection that gives no response for a whole session timeout is dead.
    if (!(await settlesWithin(heartbeat, settings.sessionTimeoutMs))) coordinator.disconnect();
    const intervalMs = await heartbeat;

    if (!this.isRebalanceFailing) host.setProblem(undefined);
    return intervalMs;
  }

  protected override fail(error: KafkaError): void {
    const { host } = this.context;

    this.abandon();
    host.onFenced();
    host.onFatal(error);
  }

  private async revokeAndLeave(): Promise<void> {
    const { coordinator, settings, host } = this.context;

    this.stopping.abort();
    this.abortJoin();
    this.changes.notifyAll();

    await this.rebalanceLoop;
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
    } else if (this.needsRebalance && !this.mustStayOut) {
      await this.rebalance().catch((error: unknown) => {
        this.isRebalanceFailing = true;
        throw error;
      });
      this.isRebalanceFailing = false;
    } else {
      await this.changes.wait();
    }
  }

  /** The leave is retried for as long as there is no coordinator, since a join would need one too. */
  private async leaveStep({ request, since }: PendingLeave): Promise<void> {
    const { settings, host } = this.context;

    await attemptLeave(request).catch((error: unknown) => {
      // A coordinator that is reachable but keeps failing this request removes the member at its session timeout.
      const hasExpired = performance.now() - since > settings.sessionTimeoutMs;
      if (!hasExpired || !hasTrait(error, 'unexplained')) throw error;
    });

    this.pendingLeave = undefined;
    host.setProblem(undefined);
    this.changes.notifyAll();
  }
}

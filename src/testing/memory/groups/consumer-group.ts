import { throwApiError } from '../common/api-error.js';
import type { Partition } from '../log/partition.js';
import type { Topic } from '../log/topic-registry.js';
import { ASSIGNORS, DEFAULT_ASSIGNOR } from './assignors.js';
import {
  STATIC_LEAVING_EPOCH,
  type HeartbeatRequest,
  ConsumerGroupMember,
  JOINING_EPOCH,
} from './consumer-group-member.js';
import type { Group, GroupEnvironment } from './group.js';
import type { CommitDetails, CommitSender, MemberIdentity } from './members.js';
import { isFromNonMember, MemberSet, mostCommon } from './members.js';

/**
 * A group that uses the consumer protocol (KIP-848). The coordinator computes a target assignment, and reconciles each
 * member with it through that member's heartbeats.
 */
export class ConsumerGroup implements Group {
  readonly type = 'consumer';
  readonly protocolType = 'consumer';
  readonly members = new MemberSet<ConsumerGroupMember>();
  epoch = 1;
  /**
   * The group epoch for which the target assignment was computed. If it is behind `epoch`, the next heartbeat
   * recomputes the assignment.
   */
  targetEpoch = 1;

  /** Everything that the target assignment depends on, serialized. A change to it bumps `epoch`. */
  private assignmentInputs = '';

  constructor(
    readonly id: string,
    private readonly cluster: GroupEnvironment,
  ) {}

  get isEmpty(): boolean {
    return this.members.size === 0;
  }

  get state(): 'Empty' | 'Assigning' | 'Reconciling' | 'Stable' {
    if (this.isEmpty) return 'Empty';
    if (this.epoch > this.targetEpoch) return 'Assigning';
    return [...this.members].every((member) => member.isReconciled(this.targetEpoch))
      ? 'Stable'
      : 'Reconciling';
  }

  get assignorName(): string {
    return (
      mostCommon([...this.members].flatMap(({ serverAssignor }) => serverAssignor ?? [])) ?? DEFAULT_ASSIGNOR
    );
  }

  heartbeat(heartbeat: HeartbeatRequest): { member: ConsumerGroupMember; isReassigned: boolean } {
    const member =
      heartbeat.memberEpoch === JOINING_EPOCH
        ? this.addOrRejoinMember(heartbeat)
        : this.members.get(identityOf(heartbeat));
    const before = [...member.assigned.keys()];

    member.checkEpoch(heartbeat);
    member.update(heartbeat);
    this.updateEpoch();

    if (this.targetEpoch < this.epoch) {
      ASSIGNORS.get(this.assignorName)!([...this.members], this.subscribedTopics());
      this.targetEpoch = this.epoch;
    }

    member.reconcile(heartbeat.topicPartitions, this.targetEpoch, (partition) => this.isUnowned(partition));
    this.updateTimeouts(member);

    const { assigned } = member;
    return {
      member,
      isReassigned: assigned.size !== before.length || !before.every((kept) => assigned.has(kept)),
    };
  }

  /** Handles the heartbeat with which a member leaves the group. */
  leaveByHeartbeat(heartbeat: HeartbeatRequest): void {
    const member = this.members.get(identityOf(heartbeat));

    if (heartbeat.memberEpoch === STATIC_LEAVING_EPOCH) member.leaveTemporarily();
    else this.remove(member);
  }

  /** Handles LeaveGroup, which an admin client uses to remove members of either protocol. */
  leave(identity: MemberIdentity): void {
    this.remove(this.members.getLeaving(identity));
  }

  checkCommit(sender: CommitSender, { partitions, isTransactional, version }: CommitDetails): void {
    const epoch = sender.generationIdOrMemberEpoch;
    if (epoch < 0 && this.isEmpty) return;
    if (isTransactional && isFromNonMember(sender)) return;

    const member = this.members.withId(sender.memberId) ?? throwApiError('UNKNOWN_MEMBER_ID');
    if (!isTransactional && version < 9) throwApiError('UNSUPPORTED_VERSION');
    if (epoch === member.epoch) return;

    // An older epoch is accepted for partitions that the member has owned since that epoch (KIP-1251).
    const hasOwned = (partition: Partition): boolean =>
      (member.assignmentEpochOf(partition) ?? Infinity) <= epoch;
    if (epoch < member.epoch && partitions.every(hasOwned)) return;

    throwApiError(isTransactional && version < 6 ? 'ILLEGAL_GENERATION' : 'STALE_MEMBER_EPOCH');
  }

  checkFetch(memberId: string | null, epoch: number): void {
    if (memberId === null && epoch < 0) return;

    const member = this.members.withId(memberId ?? '') ?? throwApiError('UNKNOWN_MEMBER_ID');
    if (epoch !== member.epoch) throwApiError('STALE_MEMBER_EPOCH');
  }

  isSubscribedTo(topic: string): boolean {
    return [...this.members].some((member) => member.subscribesTo(topic));
  }

  private addOrRejoinMember({ memberId, instanceId }: HeartbeatRequest): ConsumerGroupMember {
    const known = this.members.withInstanceId(instanceId) ?? this.members.withId(memberId);

    if (known?.epoch === STATIC_LEAVING_EPOCH) known.rejoinAs(memberId);
    else if (known && known.memberId !== memberId) {
      throwApiError(
        'UNRELEASED_INSTANCE_ID',
        `Instance id ${instanceId} is still owned by member ${known.memberId}.`,
      );
    }

    const member = known ?? new ConsumerGroupMember(memberId, instanceId, this.cluster.timers);
    this.members.add(member);
    return member;
  }

  private subscribedTopics(): Topic[] {
    return [...this.cluster.topics].filter(({ name }) => this.isSubscribedTo(name));
  }

  private updateEpoch(): void {
    const assignmentInputs = JSON.stringify([
      this.assignorName,
      [...this.members].map(({ topicNames, topicRegex }) => [topicNames, topicRegex]),
      this.subscribedTopics().map(({ id, partitions }) => [id, partitions.length]),
    ]);

    if (assignmentInputs !== this.assignmentInputs) this.epoch++;
    this.assignmentInputs = assignmentInputs;
  }

  private isUnowned(partition: Partition): boolean {
    return [...this.members].every((member) => member.assignmentEpochOf(partition) === undefined);
  }

  /** Restarts the member's session timeout, and starts its rebalance timeout if it has partitions to revoke. */
  private updateTimeouts(member: ConsumerGroupMember): void {
    const { sessionTimeout, revocationTimeout, revoking, rebalanceTimeoutMs } = member;
    const remove = (): void => this.remove(member);

    sessionTimeout.set(this.cluster.groupConfig(this.id).number('consumer.session.timeout.ms'), remove);
    if (revoking.size > 0 && !revocationTimeout.isSet) revocationTimeout.set(rebalanceTimeoutMs, remove);
  }

  private remove(member: ConsumerGroupMember): void {
    member.sessionTimeout.cancel();
    member.revocationTimeout.cancel();
    this.members.delete(member);
    this.updateEpoch();
  }
}

function identityOf({ memberId, instanceId }: HeartbeatRequest): MemberIdentity {
  return { memberId, groupInstanceId: instanceId };
}

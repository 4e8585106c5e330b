import { randomUUID } from 'node:crypto';
import type { MaybePromise } from '../../../support/async.js';
import { throwApiError } from '../common/api-error.js';
import { RestartableTimeout } from '../common/restartable-timeout.js';
import { type JoinRequest, ClassicGroupMember, type JoinResult, NO_BYTES } from './classic-group-member.js';
import type { Group, GroupEnvironment } from './group.js';
import type { CommitDetails, CommitSender, MemberIdentity } from './members.js';
import { isFromNonMember, MemberSet, mostCommon } from './members.js';

interface MemberGeneration extends MemberIdentity {
  readonly generationId: number;
}

interface SyncRequest extends MemberGeneration {
  readonly protocolType: string | null;
  readonly protocolName: string | null;
  readonly assignments: readonly { memberId: string; assignment: Buffer }[];
}

/**
 * A group that uses the classic protocol. In a rebalance every member sends JoinGroup, the leader computes the
 * assignments, and each member gets its own through SyncGroup.
 */
export class ClassicGroup implements Group {
  readonly type = 'classic';
  readonly members = new MemberSet<ClassicGroupMember>();
  state: 'Empty' | 'PreparingRebalance' | 'CompletingRebalance' | 'Stable' = 'Empty';
  protocolType = '';
  protocolName = '';

  private generationId = 0;
  private leader: ClassicGroupMember | undefined;
  /** Member ids that were sent with MEMBER_ID_REQUIRED. A rebalance waits for those members to join with them. */
  private readonly pendingMemberIds = new Set<string>();
  /** Enforces the rebalance timeout, first on the join phase and then on the sync phase. */
  private readonly phaseTimeout: RestartableTimeout;
  private readonly initialDelay: RestartableTimeout;

  constructor(
    readonly id: string,
    private readonly cluster: GroupEnvironment,
  ) {
    this.phaseTimeout = new RestartableTimeout(cluster.timers);
    this.initialDelay = new RestartableTimeout(cluster.timers);
  }

  get isEmpty(): boolean {
    return this.state === 'Empty';
  }

  join(joinRequest: JoinRequest, { version }: { version: number }): MaybePromise<JoinResult> {
    if (!this.supportsProtocols(joinRequest)) throwApiError('INCONSISTENT_GROUP_PROTOCOL');

    const { memberId, groupInstanceId, clientId } = joinRequest;
    if (this.pendingMemberIds.delete(memberId)) return this.addMember(memberId, joinRequest);
    if (memberId !== '') return this.rejoin(this.members.get(joinRequest), joinRequest);

    const newId = `${groupInstanceId ?? clientId}-${randomUUID()}`;
    const restarted = this.members.withInstanceId(groupInstanceId);

    if (restarted) {
      return this.replaceStaticMember(restarted, newId, joinRequest, { canSkipAssignment: version >= 9 });
    }
    if (groupInstanceId !== null || version < 4) return this.addMember(newId, joinRequest);

    this.pendingMemberIds.add(newId);
    this.cluster.timers.after(joinRequest.sessionTimeoutMs, () => this.removePendingMember(newId));
    return throwApiError('MEMBER_ID_REQUIRED', undefined, { memberId: newId });
  }

  sync(request: SyncRequest): MaybePromise<Buffer> {
    const member = this.validateMember(request);
    const { protocolType, protocolName } = this;

    if ((request.protocolType ?? protocolType) !== protocolType) throwApiError('INCONSISTENT_GROUP_PROTOCOL');
    if ((request.protocolName ?? protocolName) !== protocolName) throwApiError('INCONSISTENT_GROUP_PROTOCOL');
    if (this.state === 'PreparingRebalance') throwApiError('REBALANCE_IN_PROGRESS');

    member.hasSynced = true;
    if (this.state === 'Stable') return member.assignment;

    const assignment = member.pendingSync.wait();
    if (member === this.leader) this.completeSync(request.assignments);
    return assignment;
  }

  heartbeat(request: MemberGeneration): void {
    this.restartSessionTimeout(this.validateMember(request));
    if (this.state === 'PreparingRebalance') throwApiError('REBALANCE_IN_PROGRESS');
  }

  leave(identity: MemberIdentity): void {
    if (this.pendingMemberIds.has(identity.memberId)) this.removePendingMember(identity.memberId);
    else this.removeAndRebalance([this.members.getLeaving(identity)]);
  }

  checkCommit(sender: CommitSender, { isTransactional }: CommitDetails): void {
    const generationId = sender.generationIdOrMemberEpoch;
    if (generationId < 0 && this.isEmpty) return;
    if (isTransactional && isFromNonMember(sender)) return;

    const member = this.validateMember({ ...sender, generationId });
    if (isTransactional) return;

    if (this.state === 'CompletingRebalance') throwApiError('REBALANCE_IN_PROGRESS');
    this.restartSessionTimeout(member);
  }

  isSubscribedTo(topic: string): boolean {
    return [...this.members].some((member) => member.maySubscribeTo(topic, this.protocolName));
  }

  /** Returns the member that sent a request. Throws if it is unknown or its generation is not the current one. */
  private validateMember(request: MemberGeneration): ClassicGroupMember {
    const member = this.members.get(request);
    return request.generationId === this.generationId ? member : throwApiError('ILLEGAL_GENERATION');
  }

  private supportsProtocols({ protocolType, protocols }: JoinRequest): boolean {
    const isRightType = this.isEmpty ? protocolType !== '' : protocolType === this.protocolType;
    return isRightType && protocols.some(({ name }) => this.isSharedProtocol(name));
  }

  private isSharedProtocol(name: string): boolean {
    return [...this.members].every((member) => member.metadata(name));
  }

  /** Each member votes for its most preferred protocol among those that all members support. */
  private selectProtocol(): string {
    const votes = [...this.members].map(
      ({ joinRequest }) => joinRequest.protocols.find(({ name }) => this.isSharedProtocol(name))!.name,
    );
    return mostCommon(votes) ?? '';
  }

  private addMember(memberId: string, joinRequest: JoinRequest): Promise<JoinResult> {
    const member = new ClassicGroupMember(memberId, joinRequest, new RestartableTimeout(this.cluster.timers));
    const delayMs = this.cluster.config.number('group.initial.rebalance.delay.ms');

    // In the group's first rebalance, each new member restarts the initial delay. The rebalance timeout limits the
    // total.
    if (delayMs > 0 && (this.isEmpty || this.initialDelay.isSet)) {
      this.initialDelay.set(delayMs, () => this.maybeCompleteJoin());
    }

    this.protocolType = joinRequest.protocolType;
    this.members.add(member);
    return this.joinRebalance(member);
  }

  private rejoin(member: ClassicGroupMember, joinRequest: JoinRequest): MaybePromise<JoinResult> {
    // A member with unchanged protocols may only have missed the response, so the response is sent again. The exception
    // is the leader of a stable group, which rejoins to trigger a rebalance.
    const mayHaveMissedResponse =
      this.state === 'CompletingRebalance' || (this.state === 'Stable' && member !== this.leader);
    if (mayHaveMissedResponse && member.hasSameProtocols(joinRequest)) return this.joinResultFor(member);

    member.joinRequest = joinRequest;
    return this.joinRebalance(member);
  }

  /**
   * Replaces a static member's old instance with the new one. A stable group does not rebalance unless its protocol
   * would change.
   */
  private replaceStaticMember(
    member: ClassicGroupMember,
    memberId: string,
    joinRequest: JoinRequest,
    { canSkipAssignment }: { canSkipAssignment: boolean },
  ): MaybePromise<JoinResult> {
    const formerLeaderId = this.leader?.memberId ?? '';

    member.rejectPendingRequests('FENCED_INSTANCE_ID');
    Object.assign(member, { memberId, joinRequest });
    if (this.state !== 'Stable' || this.selectProtocol() !== this.protocolName) {
      return this.joinRebalance(member);
    }

    this.restartSessionTimeout(member);

    // An older client has no `skipAssignment`. It gets the former leader id, so that it does not compute an assignment.
    return canSkipAssignment
      ? { ...this.joinResultFor(member), skipAssignment: member === this.leader }
      : { ...this.joinResultFor(member), leader: formerLeaderId, members: [] };
  }

  private joinRebalance(member: ClassicGroupMember): Promise<JoinResult> {
    const joined = member.pendingJoin.wait();
    this.rebalance();
    return joined;
  }

  private rebalance(): void {
    if (this.state !== 'PreparingRebalance') {
      if (this.state === 'CompletingRebalance') for (const member of this.members) member.abandonSync();

      this.state = 'PreparingRebalance';
      this.startPhaseTimeout(() => this.completeJoin());
    }

    this.maybeCompleteJoin();
  }

  private maybeCompleteJoin(): void {
    if (this.state !== 'PreparingRebalance' || this.initialDelay.isSet || this.pendingMemberIds.size > 0) {
      return;
    }
    if ([...this.members].every(({ pendingJoin }) => pendingJoin.isWaiting)) this.completeJoin();
  }

  private completeJoin(): void {
    this.initialDelay.cancel();

    // A static member that has not rejoined stays in the group until its session expires.
    for (const member of this.members) {
      if (!member.pendingJoin.isWaiting && member.groupInstanceId === null) this.remove(member);
    }

    const rejoined = [...this.members].filter(({ pendingJoin }) => pendingJoin.isWaiting);
    if (rejoined.length === 0 && this.members.size > 0) {
      return this.startPhaseTimeout(() => this.completeJoin());
    }

    this.generationId++;
    this.protocolName = this.selectProtocol();
    this.leader = rejoined.find((member) => member === this.leader) ?? rejoined[0];
    this.state = this.leader ? 'CompletingRebalance' : 'Empty';

    for (const member of this.members) {
      member.hasSynced = false;
      member.pendingJoin.resolve(this.joinResultFor(member));
      this.restartSessionTimeout(member);
    }

    this.startPhaseTimeout(() =>
      this.removeAndRebalance([...this.members].filter(({ hasSynced }) => !hasSynced)),
    );
  }

  private joinResultFor(member: ClassicGroupMember): JoinResult {
    const { generationId, protocolType, protocolName, leader } = this;

    const members = (member === leader ? [...this.members] : []).map((each) => ({
      memberId: each.memberId,
      groupInstanceId: each.groupInstanceId,
      metadata: each.metadata(protocolName)!,
    }));

    return {
      generationId,
      protocolType,
      protocolName,
      leader: leader!.memberId,
      memberId: member.memberId,
      members,
    };
  }

  private completeSync(assignments: SyncRequest['assignments']): void {
    this.state = 'Stable';

    for (const member of this.members) {
      member.assignment =
        assignments.find(({ memberId }) => memberId === member.memberId)?.assignment ?? NO_BYTES;
      if (member.pendingSync.isWaiting) this.restartSessionTimeout(member);
      member.pendingSync.resolve(member.assignment);
    }
  }

  private startPhaseTimeout(onTimeout: () => void): void {
    const timeouts = [...this.members].map(({ joinRequest }) => joinRequest.rebalanceTimeoutMs);
    this.phaseTimeout.set(Math.max(0, ...timeouts), onTimeout);
  }

  private restartSessionTimeout(member: ClassicGroupMember): void {
    member.sessionTimeout.set(member.joinRequest.sessionTimeoutMs, () => {
      if (member.pendingJoin.isWaiting || member.pendingSync.isWaiting) this.restartSessionTimeout(member);
      else this.removeAndRebalance([member]);
    });
  }

  private removePendingMember(memberId: string): void {
    if (this.pendingMemberIds.delete(memberId)) this.maybeCompleteJoin();
  }

  private removeAndRebalance(members: readonly ClassicGroupMember[]): void {
    for (const member of members) this.remove(member);
    if (members.length > 0) this.rebalance();
  }

  private remove(member: ClassicGroupMember): void {
    this.members.delete(member);
    member.sessionTimeout.cancel();
    member.rejectPendingRequests('UNKNOWN_MEMBER_ID');
  }
}

import { ProtocolError, type KafkaError } from '../../support/errors.js';
import { Heartbeat, JoinGroup, LeaveGroup, SyncGroup } from '../../protocol/apis/index.js';
import { decodeAssignment, encodeSubscription } from '../../protocol/consumer-protocol.js';
import { ErrorCode, hasTrait } from '../../protocol/error-codes.js';
import type { ResponseOf } from '../../protocol/schema/index.js';
import { abortable, createLifetime, ignore } from '../../support/async.js';
import type { SendOptions } from '../network/connection.js';
import { asRetriable } from '../common/retriable-errors.js';
import { labelOf, without, type TopicPartition } from '../common/topic-partition.js';
import {
  checkInheritedAssignment,
  countPartitions,
  canKeepAssignment,
  type InheritedState,
} from './inherited-assignment.js';
import { fromTopicLists, GroupLeader, toTopicLists, userDataOf } from './group-leader.js';
import type { LeaveRequest } from './leave.js';
import { ConsumerMember } from './consumer-member.js';
import type { GroupMetadata } from './types.js';

const PROTOCOL_TYPE = 'consumer';

/** A busy group makes a member retry its join a few times. Further retries back off, and are reported as a problem. */
const MAX_IMMEDIATE_JOIN_RETRIES = 5;

/** From this version on, a new member's first JoinGroup returns at once, with nothing but a member id (KIP-394). */
const FIRST_VERSION_WITH_PENDING_IDS = 4;

type JoinGroupResponse = ResponseOf<typeof JoinGroup>;

/**
 * A member under the classic group protocol: members send JoinGroup and SyncGroup, and one of them, the group leader,
 * computes the assignment for all.
 */
export class ClassicMember extends ConsumerMember {
  private mustJoin = true;
  /** Set between JoinGroup and the end of SyncGroup, while the generation is changing. */
  private joining: AbortController | undefined;
  private isAwaitingJoin = false;
  /**
   * The member id that the JoinGroup in flight will return. The group's next rebalance waits until that id joins or
   * leaves.
   */
  private pendingId: Promise<string> | undefined;
  /** Whether the assignment that this static member inherits from its previous instance is still right. */
  private inheritedState: InheritedState = 'current';
  private joinedTopics = '';
  /** How many joins in a row the coordinator has rejected since the last assignment. */
  private joinRetries = 0;
  private groupLeader: GroupLeader | undefined;
  private lastAssignment: { partitions: TopicPartition[]; generation: number } | undefined;

  watchedTopics(): Iterable<string> {
    return this.groupLeader?.partitionCounts.keys() ?? [];
  }

  whenStable(): Promise<unknown> {
    return this.changes.until(() => !this.joining);
  }

  onCommitError(error: KafkaError, sentAs: GroupMetadata): boolean {
    if (!hasTrait(error, 'staleGeneration')) return false;
    if (this.joining || sentAs.generation !== this.generation) return true;

    this.onGroupError(error.code);
    return false;
  }

  protected get needsRebalance(): boolean {
    return this.mustJoin;
  }

  /**
   * The coordinator keeps a member alive during JoinGroup, but not during SyncGroup, so heartbeats resume in between.
   */
  protected get canHeartbeat(): boolean {
    return this.generation >= 0 && !this.isAwaitingJoin;
  }

  protected checkSubscription(): void {
    const { host } = this.context;
    const topics = host.subscribedTopics();

    // A member without topics stays out of the group, so no heartbeat would clear an earlier problem.
    if (topics.length === 0) host.setProblem(undefined);
    if (String(topics) !== this.joinedTopics || this.groupLeader?.isOutdated) this.rejoin();
  }

  protected async rebalance(): Promise<void> {
    const { host, settings } = this.context;
    const isCooperative = settings.assignors.every((assignor) => assignor.cooperative);
    const topics = host.subscribedTopics();

    await host.revoke(isCooperative ? notInTopics(topics, host.owned()) : host.owned());
    if (this.isStopping || this.isFenced || this.mustStayOut) return;

    const assigned = topics.length > 0 ? await this.joinAndSync(topics) : this.leaveWithoutTopics();
    if (!assigned) return;

    // Cooperative rebalancing: revoked partitions get their new owners in a second rebalance, which this member starts.
    const revoked = without(host.owned(), assigned);
    if (revoked.length > 0) this.mustJoin = true;

    await host.revoke(revoked);
    if (this.isStopping || this.isFenced) return;

    await host.assign(without(assigned, host.owned()));
    this.checkSubscription();
  }

  protected async heartbeat(): Promise<number> {
    const { cluster, coordinator, settings } = this.context;
    const { generation: generationId, ...identity } = this.metadata;
    const { errorCode } = await coordinator.send(Heartbeat, { ...identity, generationId });

    if (errorCode === ErrorCode.NONE) return settings.heartbeatIntervalMs;
    const error = coordinator.errorFor(errorCode, `stay in group "${settings.groupId}"`);

    // An error for an earlier membership is ignored. So is one during a join, whose own responses are more recent.
    if (identity.memberId === this.memberId && generationId === this.generation && !this.joining) {
      if (hasTrait(error, 'endsMember')) throw error;
      if (!this.onGroupError(error.code)) throw asRetriable(error);
    }

    cluster.log.debug(error.message);
    return settings.heartbeatIntervalMs;
  }

  /** A static member that has topics sends no LeaveGroup, so that it can restart without a rebalance. */
  protected prepareLeave(reason: string): LeaveRequest | undefined {
    const { coordinator } = this.context;
    const { groupId, groupInstanceId } = this.metadata;
    const id = this.memberId || this.pendingId;
    if (!id || (groupInstanceId !== null && this.joinedTopics !== '')) return undefined;

    return async () => {
      const memberId = await id;
      if (memberId === '') return;

      const request = { groupId, memberId, members: [{ memberId, groupInstanceId, reason }] };
      const { errorCode, members } = await coordinator.send(LeaveGroup, request);
      coordinator.check(errorCode || (members[0]?.errorCode ?? ErrorCode.NONE), `leave group "${groupId}"`);
    };
  }

  protected reset(): void {
    this.memberId = '';
    this.generation = -1;
    this.mustJoin = true;
    this.groupLeader = this.lastAssignment = this.pendingId = undefined;
  }

  protected abortJoin(): void {
    if (!this.joining) return;

    this.joining.abort();
    if (!this.pendingId) this.context.coordinator.disconnect();
  }

  private rejoin(): void {
    this.mustJoin = true;
    this.changes.notifyAll();
  }

  /**
   * Leaves the group while no topic matches. Java's sticky assignors would assign this member other members'
   * partitions, which nobody would then read.
   */
  private leaveWithoutTopics(): TopicPartition[] {
    this.joinedTopics = '';
    this.leaveBeforeJoining('no topic matches the pattern');
    this.reset();
    this.mustJoin = false;
    return [];
  }

  /**
   * Drops assigned partitions of topics outside the subscription. Some leaders, such as KafkaJS, assume that all
   * members have the same topics.
   */
  private keepSubscribed(assigned: TopicPartition[], topics: readonly string[]): TopicPartition[] {
    const { cluster, settings } = this.context;
    const unsubscribed = notInTopics(topics, assigned);

    if (unsubscribed.length > 0) {
      cluster.log.warn(
        `The leader of group "${settings.groupId}" assigned ${unsubscribed.map(labelOf).join(', ')} to a member that ` +
          'does not subscribe to the topic, so nobody reads that. Give all members the same topics.',
      );
    }

    return without(assigned, unsubscribed);
  }

  /** Returns this member's partitions, or undefined if the join has to be repeated. */
  private async joinAndSync(topics: readonly string[]): Promise<TopicPartition[] | undefined> {
    const { signal } = (this.joining = createLifetime());
    const mayInherit = this.context.settings.groupInstanceId !== undefined && !this.lastAssignment;
    this.joinedTopics = String(topics);
    this.groupLeader = undefined;
    this.isAwaitingJoin = true;

    try {
      if (mayInherit && this.memberId === '' && this.inheritedState !== 'outdated')
        this.inheritedState = await abortable(checkInheritedAssignment(this.context, topics), signal);

      const partitionCount = countPartitions(this.context, topics);
      const joined = await abortable(this.join(topics, signal), signal);
      if (!joined) return undefined;

      this.isAwaitingJoin = false;
      this.heartbeatIn(this.context.settings.heartbeatIntervalMs);

      const assigned = await abortable(this.sync(joined, signal), signal);
      if (!assigned) return undefined;

      // A static leader that restarts is told to skip the assignment, and from then on watches for changes to the
      // current partition counts. It would never notice partitions that were added during the join.
      if (joined.skipAssignment && countPartitions(this.context, topics) !== partitionCount)
        this.inheritedState = 'outdated';

      // The inherited assignment cannot be kept, so join again. That JoinGroup carries the new generation, so the
      // coordinator sees changed metadata and rebalances.
      if (mayInherit && !canKeepAssignment(this.inheritedState, assigned, topics)) {
        this.inheritedState = 'current';
        this.lastAssignment = { partitions: assigned, generation: this.generation };
        return undefined;
      }

      const partitions = this.keepSubscribed(assigned, topics);
      this.lastAssignment = { partitions, generation: this.generation };
      this.mustJoin = false;
      this.joinRetries = 0;
      this.context.host.setProblem(undefined);
      return partitions;
    } catch (error) {
      if (signal.aborted) return undefined;
      throw error;
    } finally {
      this.joining = undefined;
      this.isAwaitingJoin = false;
      this.changes.notifyAll();
    }
  }

  private async join(topics: readonly string[], signal: AbortSignal): Promise<JoinGroupResponse | undefined> {
    const { coordinator, settings, host } = this.context;
    const { groupId, sessionTimeoutMs, maxPollIntervalMs: rebalanceTimeoutMs, clientRack: rackId } = settings;

    const subscription = {
      topics,
      rackId,
      ownedPartitions: toTopicLists(host.owned()),
      generationId: this.generation,
    };
    const protocols = settings.assignors.map((assignor) => ({
      name: assignor.name,
      metadata: encodeSubscription({ ...subscription, userData: userDataOf(assignor, this.lastAssignment) }),
    }));

    const { versions } = await coordinator.connection();
    signal.throwIfAborted();

    const request = {
      ...this.metadata,
      sessionTimeoutMs,
      rebalanceTimeoutMs,
      protocolType: PROTOCOL_TYPE,
      protocols,
    };
    const asksForId =
      request.memberId === '' &&
      request.groupInstanceId === null &&
      versions.highest(JoinGroup) >= FIRST_VERSION_WITH_PENDING_IDS;

    const sending = coordinator.send(JoinGroup, request, this.joinOptions());
    if (asksForId) this.pendingId = sending.then(({ memberId }) => memberId).catch(() => '');

    // After an abort `pendingId` stays set, so that `prepareLeave` can remove that id from the group.
    await sending.catch(ignore);
    signal.throwIfAborted();
    this.pendingId = undefined;

    const joined = await sending;

    if (joined.errorCode === ErrorCode.MEMBER_ID_REQUIRED) this.memberId = joined.memberId;
    if (joined.errorCode !== ErrorCode.NONE)
      return this.retryJoin(joined.errorCode, `join group "${groupId}"`);

    this.memberId = joined.memberId;
    this.generation = joined.generationId;
    return joined;
  }

  private joinOptions(): SendOptions {
    const { maxPollIntervalMs: waitMs, groupInstanceId } = this.context.settings;
    return groupInstanceId === undefined
      ? { waitMs }
      : { waitMs, minVersion: 5, needs: ['groupInstanceId', '2.3'] };
  }

  private async sync(joined: JoinGroupResponse, signal: AbortSignal): Promise<TopicPartition[] | undefined> {
    const { cluster, coordinator, settings } = this.context;
    const { generationId, protocolName } = joined;

    const assignor = settings.assignors.find(({ name }) => name === protocolName);
    if (!assignor)
      throw new ProtocolError('MALFORMED_MESSAGE', `The group chose the unknown assignor ${protocolName}.`);

    const groupLeader = joined.leader === joined.memberId ? new GroupLeader(cluster) : undefined;
    const assignments = (await groupLeader?.assign(joined, assignor)) ?? [];
    signal.throwIfAborted();

    const request = {
      ...this.metadata,
      generationId,
      protocolType: PROTOCOL_TYPE,
      protocolName,
      assignments,
    };
    const synced = await coordinator.send(SyncGroup, request);
    signal.throwIfAborted();

    if (synced.errorCode !== ErrorCode.NONE) {
      return this.retryJoin(synced.errorCode, `get an assignment in group "${settings.groupId}"`);
    }

    // The other members' topics are watched from here on. A refresh starts the retries for any that is missing.
    this.groupLeader = groupLeader;
    if (groupLeader?.lacksTopics) cluster.metadata.invalidate();

    return fromTopicLists(decodeAssignment(synced.assignment).assignedPartitions);
  }

  /** Throws unless the error is a normal part of rebalancing, after which the join is simply repeated. */
  private retryJoin(errorCode: number, action: string): undefined {
    const error = this.context.coordinator.errorFor(errorCode, action);
    const isExpected = errorCode === ErrorCode.MEMBER_ID_REQUIRED || this.onGroupError(error.code);

    if (!isExpected) throw error;
    if (++this.joinRetries > MAX_IMMEDIATE_JOIN_RETRIES) throw asRetriable(error);

    this.context.cluster.log.debug(error.message);
    return undefined;
  }

  /** Reacts to an error that calls for a new join. Returns false for any other error. */
  private onGroupError(code: string): boolean {
    if (code === 'REBALANCE_IN_PROGRESS') {
      this.rejoin();
    } else if (code === 'UNKNOWN_MEMBER_ID' || code === 'ILLEGAL_GENERATION') {
      // After ILLEGAL_GENERATION the member keeps its id. With a new one, the group would wait for the old one to time
      // out.
      const memberId = code === 'ILLEGAL_GENERATION' ? this.memberId : '';
      this.fence();
      this.memberId = memberId;
    } else {
      return false;
    }

    return true;
  }
}

function notInTopics(topics: readonly string[], partitions: readonly TopicPartition[]): TopicPartition[] {
  const subscribed = new Set(topics);
  return partitions.filter(({ topic }) => !subscribed.has(topic));
}

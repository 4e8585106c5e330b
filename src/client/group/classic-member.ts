import { ProtocolError, type KafkaError } from '../../support/errors.js';
import { Heartbeat, JoinGroup, LeaveGroup, SyncGroup } from '../../protocol/apis/index.js';
import { decodeAssignment, encodeSubscription } from '../../protocol/consumer-protocol.js';
import { ErrorCode, hasTrait } from '../../protocol/error-codes.js';
import type { ResponseOf } from '../../protocol/schema/index.js';
import { abortable, createLifetime, ignore } from '../../support/async.js';
import type { SendOptions } from '../network/connection.js';
import { asRetriable } from '../common/retriable-errors.js';
import { labelOf, without, type TopicPartition } from '../common/topic-partition.js';
import { checkInheritance, countPartitions, fits, type Inheritance } from './inherited-assignment.js';
import { flatten, Leadership, nest, userDataOf } from './leader.js';
import type { LeaveRequest } from './leave.js';
import { Member } from './member.js';
import type { GroupMetadata } from './types.js';

const PROTOCOL_TYPE = 'consumer';

/** A busy group makes a member retry its join a few times. Further retries back off, and are reported as a problem. */
const FREE_RESTARTS = 5;

/** From this version on, a new member's first JoinGroup returns at once, with nothing but a member id (KIP-394). */
const FIRST_VERSION_WITH_PENDING_IDS = 4;

type Joined = ResponseOf<typeof JoinGroup>;

/**
 * A member under the classic group protocol: members send JoinGroup and SyncGroup, and one of them, the group leader,
 * computes the assignment for all.
 */
export class ClassicMember extends Member {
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
  private inheritance: Inheritance = 'current';
  private joinedTopics = '';
  /** How many joins in a row the coordinator has rejected since the last assignment. */
  private restarts = 0;
  private leadership: Leadership | undefined;
  private lastAssignment: { partitions: TopicPartition[]; generation: number } | undefined;

  watchedTopics(): Iterable<string> {
    return this.leadership?.partitionCounts.keys() ?? [];
  }

  whenSteady(): Promise<unknown> {
    return this.changes.until(() => !this.joining);
  }

  onCommitError(error: KafkaError, asked: GroupMetadata): boolean {
    if (!hasTrait(error, 'staleGeneration')) return false;
    if (this.joining || asked.generation !== this.generation) return true;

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

  protected review(): void {
    const { host } = this.context;
    const topics = host.subscribedTopics();

    // A member without topics stays out of the group, so no heartbeat would clear an earlier problem.
    if (topics.length === 0) host.onTrouble(undefined);
    if (String(topics) !== this.joinedTopics || this.leadership?.isOutdated) this.rejoin();
  }

  protected async rebalance(): Promise<void> {
    const { host, settings } = this.context;
    const isCooperative = settings.assignors.every((assignor) => assignor.cooperative);
    const topics = host.subscribedTopics();

    await host.revoke(isCooperative ? outside(topics, host.owned()) : host.owned());
    if (this.isStopping || this.isFenced || this.isOnHold) return;

    const assigned = topics.length > 0 ? await this.negotiate(topics) : this.leaveWithoutTopics();
    if (!assigned) return;

    // Cooperative rebalancing: revoked partitions get their new owners in a second rebalance, which this member starts.
    const revoked = without(host.owned(), assigned);
    if (revoked.length > 0) this.mustJoin = true;

    await host.revoke(revoked);
    if (this.isStopping || this.isFenced) return;

    await host.assign(without(assigned, host.owned()));
    this.review();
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
    this.leadership = this.lastAssignment = this.pendingId = undefined;
  }

  protected interrupt(): void {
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
    const foreign = outside(topics, assigned);

    if (foreign.length > 0) {
      cluster.log.warn(
        `The leader of group "${settings.groupId}" assigned ${foreign.map(labelOf).join(', ')} to a member that ` +
          'does not subscribe to the topic, so nobody reads that. Give all members the same topics.',
      );
    }

    return without(assigned, foreign);
  }

  /** Returns this member's partitions, or undefined if the join has to be repeated. */
  private async negotiate(topics: readonly string[]): Promise<TopicPartition[] | undefined> {
    const { signal } = (this.joining = createLifetime());
    const mayInherit = this.context.settings.groupInstanceId !== undefined && !this.lastAssignment;
    this.joinedTopics = String(topics);
    this.leadership = undefined;
    this.isAwaitingJoin = true;

    try {
      if (mayInherit && this.memberId === '' && this.inheritance !== 'outdated')
        this.inheritance = await abortable(checkInheritance(this.context, topics), signal);

      const partitionCount = countPartitions(this.context, topics);
      const joined = await abortable(this.join(topics, signal), signal);
      if (!joined) return undefined;

      this.isAwaitingJoin = false;
      this.heartbeatIn(this.context.settings.heartbeatIntervalMs);

      const assigned = await abortable(this.sync(joined, signal), signal);
      if (!assigned) return undefined;

      // A restarted static leader runs no assignment, and takes the partition counts that it has just fetched as its
      // baseline. It would never notice partitions that were added during the join.
      if (joined.skipAssignment && countPartitions(this.context, topics) !== partitionCount)
        this.inheritance = 'outdated';

      // Joins again. That JoinGroup carries the new generation, so the coordinator sees changed metadata and
      // rebalances.
      if (mayInherit && !fits(this.inheritance, assigned, topics)) {
        this.inheritance = 'current';
        this.lastAssignment = { partitions: assigned, generation: this.generation };
        return undefined;
      }

      const partitions = this.keepSubscribed(assigned, topics);
      this.lastAssignment = { partitions, generation: this.generation };
      this.mustJoin = false;
      this.restarts = 0;
      this.context.host.onTrouble(undefined);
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

  private async join(topics: readonly string[], signal: AbortSignal): Promise<Joined | undefined> {
    const { coordinator, settings, host } = this.context;
    const { groupId, sessionTimeoutMs, maxPollIntervalMs: rebalanceTimeoutMs, clientRack: rackId } = settings;

    const subscription = {
      topics,
      rackId,
      ownedPartitions: nest(host.owned()),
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
      return this.startAgain(joined.errorCode, `join group "${groupId}"`);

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

  private async sync(joined: Joined, signal: AbortSignal): Promise<TopicPartition[] | undefined> {
    const { cluster, coordinator, settings } = this.context;
    const { generationId, protocolName } = joined;

    const assignor = settings.assignors.find(({ name }) => name === protocolName);
    if (!assignor)
      throw new ProtocolError('MALFORMED_MESSAGE', `The group chose the unknown assignor ${protocolName}.`);

    const leadership = joined.leader === joined.memberId ? new Leadership(cluster) : undefined;
    const assignments = (await leadership?.assign(joined, assignor)) ?? [];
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
      return this.startAgain(synced.errorCode, `get an assignment in group "${settings.groupId}"`);
    }

    // The other members' topics are watched from here on. A refresh starts the retries for any that is missing.
    this.leadership = leadership;
    if (leadership?.lacksTopics) cluster.metadata.invalidate();

    return flatten(decodeAssignment(synced.assignment).assignedPartitions);
  }

  /** Returns if the error is a normal part of rebalancing and the join should simply be repeated. Otherwise throws. */
  private startAgain(errorCode: number, action: string): undefined {
    const error = this.context.coordinator.errorFor(errorCode, action);
    const isOrdinary = errorCode === ErrorCode.MEMBER_ID_REQUIRED || this.onGroupError(error.code);

    if (!isOrdinary) throw error;
    if (++this.restarts > FREE_RESTARTS) throw asRetriable(error);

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

function outside(topics: readonly string[], partitions: readonly TopicPartition[]): TopicPartition[] {
  const subscribed = new Set(topics);
  return partitions.filter(({ topic }) => !subscribed.has(topic));
}

import { hasCode, KafkaError } from '../../support/errors.js';
import { ConsumerGroupHeartbeat } from '../../protocol/apis/index.js';
import { BrokerError } from '../../protocol/broker-error.js';
import { ErrorCode, hasTrait } from '../../protocol/error-codes.js';
import type { RequestOf } from '../../protocol/schema/index.js';
import { abortable } from '../../support/async.js';
import { requireTopicIds } from '../cluster/topic-ids.js';
import type { SendOptions } from '../network/connection.js';
import { without, type TopicPartition } from '../common/topic-partition.js';
import {
  authorizedTopics,
  classifyHeartbeatError,
  JOIN_EPOCH,
  LEAVE_EPOCH,
  newMemberId,
  type TopicAssignment,
} from './heartbeat-protocol.js';
import type { LeaveRequest } from './leave.js';
import { ConsumerMember } from './consumer-member.js';
import type { GroupMetadata } from './types.js';

/** The member epoch with which a static member leaves. It keeps its partitions until its session times out. */
const STATIC_LEAVE_EPOCH = -2;

/** Version 0 belongs to the early access release of KIP-848. */
const VERSIONS: SendOptions = { minVersion: 1, needs: ["groupProtocol: 'consumer'", '4.0'] };

/** The coordinator computes an assignment in the background, so the first heartbeats after joining come early. */
const EARLY_HEARTBEATS_MS = [50, 100, 200, 400, 800];

type IdentifiedPartition = TopicPartition & { readonly topicId: string };

/**
 * A member under the consumer group protocol (KIP-848). The coordinator sends a target assignment in a heartbeat
 * response, and the member reconciles: it revokes and takes on partitions until it has reached that target.
 */
export class ConsumerProtocolMember extends ConsumerMember {
  protected override memberId = newMemberId();

  /** The target assignment, until this member has reached it. */
  private target: readonly TopicAssignment[] | undefined;
  private lastTargetKey: string | undefined;
  private reconciled: IdentifiedPartition[] = [];
  private sentTopics: string | undefined;
  private heartbeatsSinceJoin = 0;
  /** Whether the coordinator may know this member id, because a heartbeat was sent with it since the last leave. */
  private mayBeMember = false;

  watchedTopics(): Iterable<string> {
    return [];
  }

  whenStable(): Promise<unknown> {
    return Promise.resolve();
  }

  onCommitError(error: KafkaError, sentAs: GroupMetadata): boolean {
    if (hasCode(error, 'STALE_MEMBER_EPOCH')) {
      if (sentAs.generation === this.generation) this.heartbeatIn(0);
      return true;
    }

    if (hasCode(error, 'UNKNOWN_MEMBER_ID') && sentAs.generation === this.generation) this.fence();
    return false;
  }

  protected get needsRebalance(): boolean {
    return this.target !== undefined;
  }

  protected get canHeartbeat(): boolean {
    return this.generation > JOIN_EPOCH || !this.isStopping;
  }

  protected checkSubscription(): void {
    if (String(this.topicsToSend()) !== this.sentTopics) this.heartbeatIn(0);
  }

  protected async rebalance(): Promise<void> {
    const { host, settings } = this.context;
    const target = this.target!;
    const { partitions, isComplete } = await this.resolveTopicNames(target);
    const isObsolete = (): boolean => this.isStopping || this.isFenced || this.target !== target;
    if (isObsolete()) return;

    // A recreated topic has the old name and a new id, so its partitions are revoked and assigned again.
    const ids = new Set(target.map(({ topicId }) => topicId));
    const kept = without(this.reconciled, without(this.reconciled, partitions)).filter(({ topicId }) =>
      ids.has(topicId),
    );

    await host.revoke(without(host.owned(), kept));
    if (this.isFenced) return;

    this.reconciled = kept;
    if (isObsolete()) return;

    this.reconciled = partitions;
    if (isComplete) this.target = undefined;

    this.heartbeatIn(0);
    await host.assign(without(partitions, host.owned()));

    if (isComplete) return;

    const message = `Group "${settings.groupId}" assigned partitions of a topic that the brokers do not list yet.`;
    throw new KafkaError('UNKNOWN_TOPIC_ID', message, { retriable: true });
  }

  protected async heartbeat(): Promise<number> {
    const { cluster, coordinator, settings } = this.context;
    const { generation: epoch, mayBeMember: mayHoldInstanceId } = this;
    this.mayBeMember = true;

    const response = await coordinator.send(ConsumerGroupHeartbeat, this.toHeartbeatRequest(), VERSIONS);
    const { errorCode, errorMessage, memberEpoch, heartbeatIntervalMs, assignment } = response;

    if (epoch !== this.generation || this.mustStayOut) return 0;

    // After a lost response or a fence, the instance id may be held by this member's own earlier session, so it leaves
    // first. If another process holds the id, the next join fails for good.
    if (errorCode === ErrorCode.UNRELEASED_INSTANCE_ID && mayHoldInstanceId) {
      this.leaveBeforeJoining('the instance id is not released');
      return 0;
    }

    if (epoch > JOIN_EPOCH && hasTrait(errorCode, 'memberRemoved')) {
      this.fence();
      this.heartbeatIn(settings.retryBackoffMs);
      return 0;
    }

    if (errorCode === ErrorCode.UNSUPPORTED_VERSION) {
      const reason =
        "groupProtocol: 'consumer' needs Kafka 4.0 or newer, with the feature group.version at 1";
      throw new BrokerError(errorCode, `join group "${settings.groupId}"`, reason);
    }

    if (errorCode !== ErrorCode.NONE) {
      const action = `take part in group "${settings.groupId}"`;
      throw classifyHeartbeatError(coordinator.errorFor(errorCode, action, errorMessage), cluster);
    }

    this.generation = memberEpoch;

    const target = assignment?.topicPartitions;
    const isFirst = this.lastTargetKey === undefined;
    const earlyMs = isFirst ? EARLY_HEARTBEATS_MS[this.heartbeatsSinceJoin++] : undefined;

    // An empty first assignment may only mean that the real one is not computed yet. Accepting it would let `start()`
    // resolve before the consumer has its partitions.
    if (target?.length || (earlyMs === undefined && (target || isFirst))) this.setTarget(target ?? []);

    return Math.min(heartbeatIntervalMs, earlyMs ?? Infinity);
  }

  protected prepareLeave(): LeaveRequest | undefined {
    if (!this.mayBeMember) return undefined;
    this.mayBeMember = false;

    const { coordinator } = this.context;
    const { groupId, memberId, groupInstanceId: instanceId } = this.metadata;
    const request = {
      groupId,
      memberId,
      instanceId,
      memberEpoch: instanceId === null ? LEAVE_EPOCH : STATIC_LEAVE_EPOCH,
    };

    return async () => {
      const { errorCode } = await coordinator.send(ConsumerGroupHeartbeat, request, VERSIONS);
      coordinator.check(errorCode, `leave group "${groupId}"`);
    };
  }

  protected reset(): void {
    this.generation = -1;
    this.target = this.lastTargetKey = undefined;
    this.reconciled = [];
    this.heartbeatsSinceJoin = 0;
    this.heartbeatIn(0);
  }

  protected override renewMemberId(): void {
    this.memberId = newMemberId();
  }

  protected abortJoin(): void {}

  /**
   * The protocol allows sending only the fields that changed. Sending all of them lets any heartbeat make up for a lost
   * one.
   */
  private toHeartbeatRequest(): RequestOf<typeof ConsumerGroupHeartbeat> {
    const { host, settings } = this.context;
    const topics = this.topicsToSend();
    this.sentTopics = String(topics);

    return {
      groupId: settings.groupId,
      memberId: this.memberId,
      memberEpoch: Math.max(JOIN_EPOCH, this.generation),
      instanceId: settings.groupInstanceId,
      rackId: settings.clientRack,
      rebalanceTimeoutMs: settings.maxPollIntervalMs,
      serverAssignor: settings.groupRemoteAssignor,
      subscribedTopicNames: topics,
      // A static member inherits the pattern of its previous instance, unless it sends an empty one.
      subscribedTopicRegex: host.remotePattern ?? (settings.groupInstanceId === undefined ? null : ''),
      topicPartitions: this.reportedPartitions(),
    };
  }

  /**
   * The partitions that a heartbeat reports as owned. They include the target as soon as it is known: the coordinator
   * reassigns at once a partition that a heartbeat leaves out, and this member may be about to start reading it.
   */
  private reportedPartitions(): TopicAssignment[] {
    const byTopicId = new Map(this.target?.map(({ topicId, partitions }) => [topicId, new Set(partitions)]));

    for (const { topicId, partition } of this.reconciled)
      byTopicId.set(topicId, (byTopicId.get(topicId) ?? new Set<number>()).add(partition));

    return Array.from(byTopicId, ([topicId, partitions]) => ({
      topicId,
      partitions: [...partitions],
    }));
  }

  private topicsToSend(): string[] {
    return authorizedTopics(this.context.host.subscribedTopics(), this.context.cluster);
  }

  private setTarget(target: readonly TopicAssignment[]): void {
    const key = String(
      target
        .map((entry) => `${entry.topicId}:${entry.partitions.toSorted((a, b) => a - b).join(' ')}`)
        .sort(),
    );
    if (key === this.lastTargetKey) return;

    this.lastTargetKey = key;
    this.target = target;
    this.changes.notifyAll();
  }

  /**
   * Looks up the names of the target's topic ids. Topics outside the subscription, which an inherited target may have,
   * are left out.
   */
  private async resolveTopicNames(
    target: readonly TopicAssignment[],
  ): Promise<{ partitions: IdentifiedPartition[]; isComplete: boolean }> {
    const { cluster, host } = this.context;
    const names = new Map(this.reconciled.map(({ topicId, topic }) => [topicId, topic]));

    const findNames = (): boolean => {
      const { topics } = cluster.topology;

      for (const name of host.remotePattern === undefined ? host.subscribedTopics() : topics.keys()) {
        const topic = topics.get(name);
        if (topic) names.set(topic.id, name);
      }

      return target.every(({ topicId }) => names.has(topicId));
    };

    if (!findNames()) {
      const topics = host.remotePattern === undefined ? host.subscribedTopics() : 'all';
      const { source } = await abortable(cluster.metadata.refresh(topics), this.stopping.signal);
      requireTopicIds(source, "Naming the topics that groupProtocol: 'consumer' assigns");
    }

    const isComplete = findNames();

    const partitions = target.flatMap(({ topicId, partitions: numbers }) => {
      const topic = names.get(topicId);
      return topic === undefined ? [] : numbers.map((partition) => ({ topic, topicId, partition }));
    });

    return { partitions, isComplete };
  }
}

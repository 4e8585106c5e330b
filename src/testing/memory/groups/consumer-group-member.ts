import type { ConsumerGroupHeartbeat } from '../../../protocol/apis/index.js';
import { throwApiError } from '../common/api-error.js';
import type { RequestData } from '../common/messages.js';
import { RestartableTimeout } from '../common/restartable-timeout.js';
import type { Timers } from '../common/timers.js';
import type { Partition } from '../log/partition.js';
import type { AssignorMember } from './assignors.js';
import type { ClientInfo } from './members.js';
import { compileTopicRegex } from './topic-regex.js';

export const JOINING_EPOCH = 0;
export const LEAVING_EPOCH = -1;
/** A static member that intends to rejoin leaves with this epoch. Its partitions stay assigned to it. */
export const STATIC_LEAVING_EPOCH = -2;

export type HeartbeatRequest = RequestData<typeof ConsumerGroupHeartbeat> & ClientInfo;

/** Maps each partition to the member epoch in which it was assigned. */
type PartitionEpochs = Map<Partition, number>;

/** A member of a `ConsumerGroup`. */
export class ConsumerGroupMember implements AssignorMember {
  epoch = JOINING_EPOCH;
  client: ClientInfo = { clientId: '', clientHost: '' };
  rackId: string | null = null;
  rebalanceTimeoutMs = -1;
  serverAssignor: string | null = null;
  topicNames: readonly string[] = [];
  topicRegex = '';

  target = new Set<Partition>();
  readonly assigned: PartitionEpochs = new Map();
  /** Partitions that it must give up. No other member gets them until its heartbeat confirms the revocation. */
  readonly revoking: PartitionEpochs = new Map();

  readonly sessionTimeout: RestartableTimeout;
  readonly revocationTimeout: RestartableTimeout;

  private previousEpoch = JOINING_EPOCH;
  private pattern: RegExp | undefined;

  constructor(
    public memberId: string,
    readonly groupInstanceId: string | null,
    timers: Timers,
  ) {
    this.sessionTimeout = new RestartableTimeout(timers);
    this.revocationTimeout = new RestartableTimeout(timers);
  }

  subscribesTo(topic: string): boolean {
    return this.topicNames.includes(topic) || (this.pattern?.test(topic) ?? false);
  }

  /** Returns the epoch in which a partition was assigned to it, or undefined if it does not own the partition. */
  assignmentEpochOf(partition: Partition): number | undefined {
    return this.assigned.get(partition) ?? this.revoking.get(partition);
  }

  isReconciled(targetEpoch: number): boolean {
    return this.epoch === targetEpoch && this.assigned.size === this.target.size;
  }

  /**
   * Throws if the member is fenced. Its previous epoch is accepted if it claims only partitions that are still assigned
   * to it, because the response with the new epoch may have been lost.
   */
  checkEpoch({ memberEpoch, topicPartitions }: HeartbeatRequest): void {
    if (memberEpoch === this.epoch || memberEpoch === JOINING_EPOCH) return;

    const claimed = topicPartitions?.flatMap(({ partitions }) => partitions).length;
    const stillAssigned = [...this.assigned.keys()].filter((partition) =>
      mayOwn(topicPartitions, partition),
    ).length;
    if (memberEpoch === this.previousEpoch && claimed === stillAssigned) return;

    throwApiError(
      'FENCED_MEMBER_EPOCH',
      `The member has epoch ${memberEpoch}, not ${this.epoch}. It must abandon all its partitions and rejoin.`,
    );
  }

  /** Applies the fields that are present in a heartbeat. A member omits those that have not changed. */
  update(heartbeat: HeartbeatRequest): void {
    this.client = { clientId: heartbeat.clientId, clientHost: heartbeat.clientHost };
    this.rackId = heartbeat.rackId ?? this.rackId;
    this.serverAssignor = heartbeat.serverAssignor ?? this.serverAssignor;
    this.topicNames = heartbeat.subscribedTopicNames?.toSorted() ?? this.topicNames;
    if (heartbeat.rebalanceTimeoutMs !== -1) this.rebalanceTimeoutMs = heartbeat.rebalanceTimeoutMs;

    if (heartbeat.subscribedTopicRegex === null) return;
    this.topicRegex = heartbeat.subscribedTopicRegex;
    this.pattern = compileTopicRegex(this.topicRegex);
  }

  /**
   * Moves the member towards its target assignment. It must first revoke the partitions that are not in the target.
   * Only then does it get the new epoch, and those of its new partitions that no other member still owns.
   */
  reconcile(
    owned: HeartbeatRequest['topicPartitions'],
    targetEpoch: number,
    isUnowned: (partition: Partition) => boolean,
  ): void {
    const hasRevoked = (): boolean =>
      ![...this.revoking.keys()].some((partition) => mayOwn(owned, partition));
    if (!hasRevoked()) return;

    this.endRevocation();

    for (const [partition, since] of this.assigned) {
      if (this.target.has(partition)) continue;
      this.assigned.delete(partition);
      this.revoking.set(partition, since);
    }

    if (!hasRevoked()) return;
    this.endRevocation();

    if (this.epoch !== targetEpoch) [this.previousEpoch, this.epoch] = [this.epoch, targetEpoch];
    for (const partition of this.target) if (isUnowned(partition)) this.assigned.set(partition, targetEpoch);
  }

  leaveTemporarily(): void {
    this.epoch = STATIC_LEAVING_EPOCH;
    this.endRevocation();
  }

  rejoinAs(memberId: string): void {
    this.memberId = memberId;
    this.epoch = JOINING_EPOCH;
  }

  private endRevocation(): void {
    this.revoking.clear();
    this.revocationTimeout.cancel();
  }
}

/** If a heartbeat omits the owned partitions, the member may still own any of them. */
function mayOwn(owned: HeartbeatRequest['topicPartitions'], { topic, index }: Partition): boolean {
  return owned?.some(({ topicId, partitions }) => topicId === topic.id && partitions.includes(index)) ?? true;
}

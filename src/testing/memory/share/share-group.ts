import { throwApiError } from '../common/api-error.js';
import type { Group } from '../groups/group.js';
import type { Partition } from '../log/partition.js';
import type { Topic } from '../log/topic-registry.js';
import type { ShareEnvironment, ShareRequestContext } from './environment.js';
import { SharePartition } from './share-partition.js';

export type ShareAssignment = { topicId: string; topicName: string; partitions: number[] }[];

export interface ShareGroupMember {
  readonly id: string;
  epoch: number;
  /** This epoch is still accepted, because the response with the new one may have been lost. */
  previousEpoch: number;
  rackId: string | null;
  clientId: string;
  clientHost: string;
  topicNames: readonly string[];
  /** The assignment that was last sent to it. */
  assignment: ShareAssignment;
  cancelExpiry?: () => void;
}

/** A share group (KIP-932): its members, and its delivery state in each partition. */
export class ShareGroup implements Group {
  readonly type = 'share';
  readonly protocolType = 'share';
  readonly members = new Map<string, ShareGroupMember>();
  epoch = 1;

  private readonly sharePartitions = new Map<Partition, SharePartition>();
  /** Everything that the assignment depends on, serialized. A change to it bumps `epoch`. */
  private assignmentInputs = '[]';

  constructor(
    readonly id: string,
    private readonly cluster: ShareEnvironment,
  ) {}

  static find(cluster: ShareEnvironment, groupId: string): ShareGroup | undefined {
    const group = cluster.groups.find(groupId);
    return group instanceof ShareGroup ? group : undefined;
  }

  /** Throws unless the broker that received the request is the coordinator, and the id is that of a share group. */
  static get(context: ShareRequestContext, groupId: string, { create = false } = {}): ShareGroup {
    const { cluster } = context;
    context.checkCoordinator('group', groupId);

    if (!cluster.groups.find(groupId)) {
      if (!create) throwApiError('GROUP_ID_NOT_FOUND', `Group ${groupId} not found.`);
      cluster.groups.add(new ShareGroup(groupId, cluster));
    }
    return (
      this.find(cluster, groupId) ??
      throwApiError('GROUP_ID_NOT_FOUND', `Group ${groupId} is not a share group.`)
    );
  }

  get isEmpty(): boolean {
    return this.members.size === 0;
  }

  get state(): string {
    return this.isEmpty ? 'Empty' : 'Stable';
  }

  /** The topics in which the group has delivery state. */
  get topics(): Topic[] {
    const known = new Set([...this.sharePartitions.keys()].map(({ topic }) => topic));
    return [...this.cluster.topics].filter((topic) => known.has(topic));
  }

  sharePartitionFor(partition: Partition): SharePartition | undefined {
    return this.sharePartitions.get(partition);
  }

  /** Replaces a partition's delivery state. Without an offset, the first fetch applies `share.auto.offset.reset`. */
  resetPartition(partition: Partition, offset?: number): void {
    this.sharePartitions.set(partition, new SharePartition(partition, this.id, this.cluster, offset));
  }

  deleteOffsets(topic: Topic): void {
    for (const partition of topic.partitions) this.sharePartitions.delete(partition);
  }

  join(id: string): ShareGroupMember {
    const member = this.members.get(id) ?? {
      id,
      epoch: 0,
      previousEpoch: 0,
      rackId: null,
      clientId: '',
      clientHost: '',
      topicNames: [],
      assignment: [],
    };

    this.members.set(id, member);
    return member;
  }

  member(id: string): ShareGroupMember {
    return (
      this.members.get(id) ??
      throwApiError('UNKNOWN_MEMBER_ID', `Member ${id} is not a member of group ${this.id}.`)
    );
  }

  /** Removes a member. Its records stay locked, because the locks belong to its share sessions. */
  remove(member: ShareGroupMember): void {
    member.cancelExpiry?.();
    this.members.delete(member.id);
    this.updateEpoch();
  }

  /** Moves a member to the group epoch. It does not have to revoke partitions first, because members share them. */
  heartbeat(member: ShareGroupMember): void {
    const timeoutMs = this.cluster.groupConfig(this.id).number('share.session.timeout.ms');

    member.cancelExpiry?.();
    member.cancelExpiry = this.cluster.timers.after(timeoutMs, () => this.remove(member));

    this.updateEpoch();
    if (member.epoch === this.epoch) return;

    member.previousEpoch = member.epoch;
    member.epoch = this.epoch;
    member.assignment = this.topicsOf(member).map((topic) => this.assign(topic, member));
  }

  private updateEpoch(): void {
    const members = [...this.members.values()];
    const sizesOf = (member: ShareGroupMember): unknown =>
      this.topicsOf(member).map(({ id, partitions }) => [id, partitions.length]);
    const assignmentInputs = JSON.stringify(
      members.map((member) => [member.id, member.topicNames, sizesOf(member)]),
    );
    if (assignmentInputs === this.assignmentInputs) return;

    this.assignmentInputs = assignmentInputs;
    this.epoch++;

    for (const { partitions } of members.flatMap((member) => this.topicsOf(member))) {
      for (const partition of partitions)
        if (!this.sharePartitions.has(partition)) this.resetPartition(partition);
    }
  }

  private topicsOf({ topicNames }: ShareGroupMember): Topic[] {
    return topicNames.flatMap((name) => this.cluster.topics.find({ name }) ?? []);
  }

  /**
   * Assigns a topic's partitions round-robin, so that every partition has a subscriber and every subscriber has a
   * partition.
   */
  private assign({ id, name, partitions: all }: Topic, member: ShareGroupMember): ShareAssignment[number] {
    const subscribers = [...this.members.values()].filter(({ topicNames }) => topicNames.includes(name));
    const first = subscribers.indexOf(member) % all.length;
    const partitions = all.map(({ index }) => index).filter((index) => index % subscribers.length === first);

    return { topicId: id, topicName: name, partitions };
  }
}

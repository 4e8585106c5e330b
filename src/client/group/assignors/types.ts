import type { TopicPartition } from '../../common/topic-partition.js';

/** A member of a classic consumer group, as it described itself on joining. */
export interface GroupMember {
  /** The id under which the group's coordinator knows the member. */
  memberId: string;
  /** The name that a static member keeps across restarts. */
  groupInstanceId: string | null;
  /** The member's `client.rack`. */
  rack: string | null;
  /** The topics that it subscribes to. Some may not exist. */
  topics: readonly string[];
  /** The partitions that it is still consuming. With an eager assignor this is empty, since it has revoked them all. */
  ownedPartitions: readonly TopicPartition[];
  /** The generation of its last assignment, or -1 if unknown. */
  generation: number;
  /** The result of that member's `Assignor.userData`. It may come from a client in another language. */
  userData: Buffer | null;
}

/** A partition that needs an owner. */
export interface AssignablePartition {
  /** The partition's number, from 0. */
  partition: number;
  /** The racks of its replicas. */
  racks: readonly string[];
}

/** What the group's leader knows when it assigns partitions. */
export interface AssignorContext {
  /** All members of the group, the leader among them. */
  members: readonly GroupMember[];
  /** The partitions of each topic that exists and that some member subscribes to. */
  topics: ReadonlyMap<string, readonly AssignablePartition[]>;
}

/** A partition assignor for the classic group protocol. It must keep no state, so that consumers can share one. */
export interface Assignor {
  /** The protocol name. A group uses an assignor whose name all its members offer. */
  readonly name: string;

  /**
   * Whether members keep consuming during a rebalance. A cooperative assignor must leave a partition that has to move
   * unassigned while another member still owns it. The owner then revokes it and starts a second rebalance.
   */
  readonly cooperative?: boolean;

  /** Runs on the group's leader. Returns the partitions of each member, by member id. */
  assign(context: AssignorContext): ReadonlyMap<string, readonly TopicPartition[]>;

  /**
   * Runs on each member as it joins. Returns what the leader sees as that member's `userData`. `previous` is this
   * member's last assignment. It is undefined before the first assignment, and after the member was fenced.
   */
  userData?(
    previous: { partitions: readonly TopicPartition[]; generation: number } | undefined,
  ): Buffer | null;
}

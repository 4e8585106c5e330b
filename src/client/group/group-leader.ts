import { KafkaError, messageOf } from '../../support/errors.js';
import type { JoinGroup } from '../../protocol/apis/index.js';
import { decodeSubscription, encodeAssignment } from '../../protocol/consumer-protocol.js';
import { ErrorCode } from '../../protocol/error-codes.js';
import type { ResponseOf } from '../../protocol/schema/index.js';
import { requireSync } from '../../support/callbacks.js';
import type { Cluster } from '../cluster/cluster.js';
import { byTopic, labelOf, without, type TopicPartition } from '../common/topic-partition.js';
import type { AssignablePartition, Assignor, AssignorContext, GroupMember } from './assignors/index.js';

type JoinGroupResponse = ResponseOf<typeof JoinGroup>;
type Assignments = ReturnType<Assignor['assign']>;
type PreviousAssignment = Parameters<NonNullable<Assignor['userData']>>[0];

/** The work of a classic group's leader: it runs the assignor, and notices when a topic's partition count changes. */
export class GroupLeader {
  /** The group's topics, with the number of partitions that each had when they were assigned. */
  readonly partitionCounts = new Map<string, number>();

  constructor(private readonly cluster: Cluster) {}

  /** Whether a partition count has changed since the assignment, so that the group has to rebalance. */
  get isOutdated(): boolean {
    return [...this.partitionCounts].some(([name, count]) => {
      const topic = this.cluster.topology.topics.get(name);
      const isKnown =
        topic?.errorCode === ErrorCode.NONE || topic?.errorCode === ErrorCode.UNKNOWN_TOPIC_OR_PARTITION;
      return isKnown && topic.partitions.length !== count;
    });
  }

  /** Whether a topic had no partitions to assign, because it is missing or its metadata had an error. */
  get lacksTopics(): boolean {
    return [...this.partitionCounts.values()].includes(0);
  }

  async assign(
    joined: JoinGroupResponse,
    assignor: Assignor,
  ): Promise<{ memberId: string; assignment: Buffer }[]> {
    const members = joined.members.map(toGroupMember);
    const context = {
      members,
      topics: await this.fetchPartitions(new Set(members.flatMap(({ topics }) => topics))),
    };

    // KIP-814: when a static leader restarts, the group keeps its assignment, and the leader only watches the topics.
    if (joined.skipAssignment) return [];

    const proposed = runAssignor(assignor, context);
    const assignments = assignor.cooperative ? this.withholdOwned(assignor, members, proposed) : proposed;

    return members.map(({ memberId }) => ({
      memberId,
      assignment: encodeAssignment({ assignedPartitions: toTopicLists(assignments.get(memberId) ?? []) }),
    }));
  }

  /**
   * Leaves unassigned any partition that a cooperative assignor moved while another member still owns it, since two
   * members would otherwise read it at once. Its owner then revokes it and rejoins, and that rebalance assigns it.
   */
  private withholdOwned(
    { name }: Assignor,
    members: readonly GroupMember[],
    proposed: Assignments,
  ): Assignments {
    const owned = new Set(members.flatMap(({ ownedPartitions }) => ownedPartitions.map(labelOf)));
    const assignments = new Map<string, TopicPartition[]>();

    for (const { memberId, ownedPartitions } of members) {
      const partitions = proposed.get(memberId) ?? [];
      const stillOwned = without(partitions, ownedPartitions).filter((partition) =>
        owned.has(labelOf(partition)),
      );
      assignments.set(memberId, without(partitions, stillOwned));
      if (stillOwned.length === 0) continue;

      this.cluster.log.warn(
        `The cooperative assignor "${name}" moved ${stillOwned.map(labelOf).join(', ')} while another member still owned ` +
          'it, so the move waits for the next rebalance. Leave a partition unassigned until no member lists it in ' +
          'ownedPartitions, or set cooperative to false.',
      );
    }

    return assignments;
  }

  private async fetchPartitions(names: ReadonlySet<string>): Promise<AssignorContext['topics']> {
    const { topics } = await this.cluster.metadata.refresh(names);
    const { brokers } = this.cluster.topology;
    const assignable = new Map<string, AssignablePartition[]>();

    for (const name of names) {
      const partitions = (topics.get(name)?.partitions ?? []).map(({ partition, replicas }) => ({
        partition,
        racks: replicas.flatMap((nodeId) => brokers.get(nodeId)?.rack ?? []),
      }));

      this.partitionCounts.set(name, partitions.length);
      if (partitions.length > 0) assignable.set(name, partitions);
    }

    return assignable;
  }
}

export function toTopicLists(
  partitions: readonly TopicPartition[],
): { topic: string; partitions: number[] }[] {
  return byTopic(partitions, (topic, entries) => ({ topic, partitions: entries.map((p) => p.partition) }));
}

export function fromTopicLists(
  nested: readonly { topic: string; partitions: readonly number[] }[],
): TopicPartition[] {
  return nested.flatMap(({ topic, partitions }) => partitions.map((partition) => ({ topic, partition })));
}

function toGroupMember({
  memberId,
  groupInstanceId,
  metadata,
}: JoinGroupResponse['members'][number]): GroupMember {
  const { topics, userData, ownedPartitions, generationId, rackId } = decodeSubscription(metadata);

  return {
    memberId,
    groupInstanceId,
    topics,
    userData,
    rack: rackId,
    generation: generationId,
    ownedPartitions: fromTopicLists(ownedPartitions),
  };
}

function runAssignor(assignor: Assignor, context: AssignorContext): Assignments {
  try {
    const assignments = requireSync('assign()', assignor.assign(context));
    const seen = new Set<string>();

    for (const label of [...assignments.values()].flat().map(labelOf)) {
      if (seen.has(label)) throw new Error(`it gave out ${label} twice.`);
      seen.add(label);
    }

    return assignments;
  } catch (cause) {
    throw assignorFailed(assignor, cause);
  }
}

export function userDataOf(assignor: Assignor, previous: PreviousAssignment): Buffer | null | undefined {
  try {
    return requireSync('userData()', assignor.userData?.(previous));
  } catch (cause) {
    throw assignorFailed(assignor, cause);
  }
}

function assignorFailed({ name }: Assignor, cause: unknown): KafkaError {
  return new KafkaError('ASSIGNOR_FAILED', `The assignor "${name}" failed: ${messageOf(cause)}`, { cause });
}

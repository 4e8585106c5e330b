import { withToJson } from '../../support/to-json.js';
import type { Cluster } from '../cluster/cluster.js';
import type { CommittedOffset } from '../group/types.js';
import type { TopicPartition, TopicPartitionOffset } from '../common/topic-partition.js';
import { createAcls, deleteAcls, listAcls, type Acl, type AclFilter, type NewAcl } from './acls.js';
import { describeCluster, type ClusterDescription } from './cluster.js';
import { alterConfigs, type AlterConfigsOptions, type ConfigChange } from './config-changes.js';
import { describeConfigs, type ConfigDescription, type ConfigResource } from './configs.js';
import { AdminContext, type AdminOptions } from './context.js';
import { electLeaders, type ElectLeadersOptions, type LeaderElection } from './elections.js';
import { AdminError } from './errors.js';
import { deleteGroupOffsets, listGroupLag, listGroupOffsets, setGroupOffsets } from './group-offsets.js';
import type { GroupOffsetChange, ListGroupLagOptions, ListGroupOffsetsOptions } from './group-offsets.js';
import type { PartitionLag } from './group-offsets.js';
import { deleteGroups, describeGroups, listGroups } from './groups.js';
import type { GroupDescription, GroupListing, ListGroupsOptions } from './groups.js';
import { deleteRecords, listOffsets } from './offsets.js';
import type { FoundOffset, OffsetLookup, OffsetOptions, RecordDeletion } from './offsets.js';
import type { PartitionTarget } from './partitions.js';
import { cancelReassignments, listReassignments, reassignPartitions } from './reassignments.js';
import type { Reassignment, ReplicaPlacement } from './reassignments.js';
import { deleteScramCredentials, listScramCredentials, setScramCredentials } from './scram-users.js';
import type { NewScramCredential, ScramCredential, ScramLogin } from './scram-users.js';
import { deleteShareGroupOffsets, listShareGroupOffsets, setShareGroupOffsets } from './share-offsets.js';
import type { ShareGroupOffset, ShareGroupOffsetChange } from './share-offsets.js';
import { describeTopics, listTopics } from './topic-descriptions.js';
import type { ListTopicsOptions, TopicDescription } from './topic-descriptions.js';
import { createPartitions, createTopics, deleteTopics } from './topics.js';
import type { CreateTopicsOptions, NewTopic, PartitionCount } from './topics.js';

/**
 * Manages a cluster's topics, groups, configs and security. Use it through `kafka.admin`.
 *
 * A method that takes a list attempts every item, and resolves with their results in order. If any item fails, it
 * rejects with an `AdminError` that holds each item's result or error. A method that changes something waits for the
 * change to reach the brokers, so that a following read sees it.
 */
export class Admin {
  readonly #context: AdminContext;

  /** @internal */
  constructor(cluster: Cluster) {
    this.#context = new AdminContext(cluster);
  }

  /** Returns the cluster's id and its running brokers. */
  describeCluster(options: AdminOptions = {}): Promise<ClusterDescription> {
    return describeCluster(this.#context, options);
  }

  /**
   * Creates topics, and resolves when they can be written to. If the user is not authorized to describe a topic, its
   * description lists no partitions.
   *
   * @example
   * ```ts
   * await admin.createTopics([{ name: 'orders', partitions: 6 }], { ifNotExists: true });
   * ```
   */
  createTopics(topics: readonly NewTopic[], options: CreateTopicsOptions = {}): Promise<TopicDescription[]> {
    return createTopics(this.#context, topics, options);
  }

  /**
   * Increases the number of partitions, and resolves when the new ones can be written to. This changes which partition
   * a key is written to.
   */
  createPartitions(
    topics: readonly PartitionCount[],
    options: AdminOptions = {},
  ): Promise<TopicDescription[]> {
    return createPartitions(this.#context, topics, options);
  }

  /**
   * Deletes topics with their records, and returns their names.
   *
   * @example
   * ```ts
   * await admin.deleteTopics(['orders']);
   * ```
   */
  deleteTopics(names: readonly string[], options: AdminOptions = {}): Promise<string[]> {
    return deleteTopics(this.#context, names, options);
  }

  /**
   * Returns the names of the topics that this user is authorized to see, sorted.
   *
   * @example
   * ```ts
   * const names = await admin.listTopics();
   * ```
   */
  listTopics(options: ListTopicsOptions = {}): Promise<string[]> {
    return listTopics(this.#context, options);
  }

  /**
   * Returns the partitions of topics, with their leaders and replicas. It never auto-creates a topic.
   *
   * @example
   * ```ts
   * for (const { name, partitions } of await admin.describeTopics(['orders', 'invoices'])) {
   *   console.log(`${name} has ${partitions.length} partitions`);
   * }
   * ```
   */
  describeTopics(names: readonly string[], options: AdminOptions = {}): Promise<TopicDescription[]> {
    return describeTopics(this.#context, names, options);
  }

  /** Returns the effective configs of topics, brokers and groups. Groups need Kafka 4.0. */
  describeConfigs(
    resources: readonly ConfigResource[],
    options: AdminOptions = {},
  ): Promise<ConfigDescription[]> {
    return describeConfigs(this.#context, resources, options);
  }

  /**
   * Changes the named configs and leaves the others as they are. Needs Kafka 2.3, and 4.0 for groups.
   *
   * @example
   * ```ts
   * await admin.alterConfigs([{ type: 'topic', name: 'orders', set: { 'retention.ms': 86_400_000 } }]);
   * ```
   */
  alterConfigs(
    changes: readonly ConfigChange[],
    options: AlterConfigsOptions = {},
  ): Promise<ConfigResource[]> {
    return alterConfigs(this.#context, changes, options);
  }

  /**
   * Looks up the offset at the beginning or end of partitions, or at a timestamp.
   *
   * @example
   * ```ts
   * const endOffsets = await admin.listOffsets([{ topic: 'orders', at: 'end' }]);
   * ```
   */
  listOffsets(lookups: readonly OffsetLookup[], options: OffsetOptions = {}): Promise<FoundOffset[]> {
    return withOffsetsAsJson(listOffsets(this.#context, lookups, options));
  }

  /** Permanently deletes the records before an offset or position, and returns each partition's new start offset. */
  deleteRecords(
    deletions: readonly RecordDeletion[],
    options: AdminOptions = {},
  ): Promise<TopicPartitionOffset[]> {
    return withOffsetsAsJson(deleteRecords(this.#context, deletions, options));
  }

  /** Returns the groups of all types that this user is authorized to see, sorted by id. */
  listGroups(options: ListGroupsOptions = {}): Promise<GroupListing[]> {
    return listGroups(this.#context, options);
  }

  /** Returns the members of classic, KIP-848 and share groups, with their assigned partitions. */
  describeGroups(groupIds: readonly string[], options: AdminOptions = {}): Promise<GroupDescription[]> {
    return describeGroups(this.#context, groupIds, options);
  }

  /** Deletes groups that have no members, with their offsets, and returns their ids. */
  deleteGroups(groupIds: readonly string[], options: AdminOptions = {}): Promise<string[]> {
    return deleteGroups(this.#context, groupIds, options);
  }

  /** Returns a group's committed offsets, sorted by partition. The list is empty if the group does not exist. */
  listGroupOffsets(groupId: string, options: ListGroupOffsetsOptions = {}): Promise<CommittedOffset[]> {
    return withOffsetsAsJson(listGroupOffsets(this.#context, groupId, options));
  }

  /**
   * Sets a group's committed offsets to given offsets, the beginning, the end or a timestamp, and returns the new
   * offsets. The group must have no members.
   *
   * @example
   * ```ts
   * await admin.setGroupOffsets('billing', [{ topic: 'orders', offset: 'beginning' }]);
   * ```
   */
  setGroupOffsets(
    groupId: string,
    changes: readonly GroupOffsetChange[],
    options: OffsetOptions = {},
  ): Promise<TopicPartitionOffset[]> {
    return withOffsetsAsJson(setGroupOffsets(this.#context, groupId, changes, options));
  }

  /** Deletes a group's committed offsets for topics that none of its members subscribes to. Needs Kafka 2.4. */
  deleteGroupOffsets(
    groupId: string,
    targets: readonly PartitionTarget[],
    options: AdminOptions = {},
  ): Promise<TopicPartition[]> {
    return deleteGroupOffsets(this.#context, groupId, targets, options);
  }

  /**
   * Returns a group's lag: how far its committed offset is behind the end of each partition.
   *
   * @example
   * ```ts
   * for (const { topic, partition, lag } of await admin.listGroupLag('billing')) {
   *   console.log(`${topic}-${partition}: ${lag ?? 'no committed offset'}`);
   * }
   * ```
   */
  listGroupLag(groupId: string, options: ListGroupLagOptions = {}): Promise<PartitionLag[]> {
    return withOffsetsAsJson(listGroupLag(this.#context, groupId, options));
  }

  /** Returns a share group's start offset and lag for each partition, sorted. Needs Kafka 4.2. */
  listShareGroupOffsets(groupId: string, options: AdminOptions = {}): Promise<ShareGroupOffset[]> {
    return withOffsetsAsJson(listShareGroupOffsets(this.#context, groupId, options));
  }

  /**
   * Sets a share group's start offsets to given offsets, the beginning, the end or a timestamp, and returns the new
   * offsets. The group must have no members. Needs Kafka 4.2.
   */
  setShareGroupOffsets(
    groupId: string,
    changes: readonly ShareGroupOffsetChange[],
    options: OffsetOptions = {},
  ): Promise<TopicPartitionOffset[]> {
    return withOffsetsAsJson(setShareGroupOffsets(this.#context, groupId, changes, options));
  }

  /**
   * Deletes a share group's offsets for these topics, and returns the topic names. The group must have no members.
   * Needs Kafka 4.2.
   */
  deleteShareGroupOffsets(
    groupId: string,
    topics: readonly string[],
    options: AdminOptions = {},
  ): Promise<string[]> {
    return deleteShareGroupOffsets(this.#context, groupId, topics, options);
  }

  /** Creates ACLs, and returns them with their defaults filled in. An ACL that already exists is not an error. */
  createAcls(acls: readonly NewAcl[], options: AdminOptions = {}): Promise<Acl[]> {
    return createAcls(this.#context, acls, options);
  }

  /** Returns the ACLs that match a filter, or all of them, sorted by principal. */
  listAcls(filter: AclFilter = {}, options: AdminOptions = {}): Promise<Acl[]> {
    return listAcls(this.#context, filter, options);
  }

  /** Deletes the ACLs that match each filter, and returns the deleted ACLs for each filter. */
  deleteAcls(filters: readonly AclFilter[], options: AdminOptions = {}): Promise<Acl[][]> {
    return deleteAcls(this.#context, filters, options);
  }

  /** Creates SCRAM users, or changes their passwords. Needs Kafka 2.7. */
  setScramCredentials(
    credentials: readonly NewScramCredential[],
    options: AdminOptions = {},
  ): Promise<ScramCredential[]> {
    return setScramCredentials(this.#context, credentials, options);
  }

  /** Returns each user's SCRAM mechanisms, without the passwords, sorted by user. Needs Kafka 2.7. */
  listScramCredentials(options: AdminOptions = {}): Promise<ScramCredential[]> {
    return listScramCredentials(this.#context, options);
  }

  /** Deletes SCRAM credentials. A user's open connections stay open. Needs Kafka 2.7. */
  deleteScramCredentials(logins: readonly ScramLogin[], options: AdminOptions = {}): Promise<ScramLogin[]> {
    return deleteScramCredentials(this.#context, logins, options);
  }

  /** Runs leader elections for some partitions, or for all. Needs Kafka 2.2, and 2.4 for unclean elections. */
  electLeaders(
    targets: readonly PartitionTarget[] | 'all',
    options: ElectLeadersOptions = {},
  ): Promise<LeaderElection[]> {
    return electLeaders(this.#context, targets, options);
  }

  /**
   * Starts moving partitions to other brokers. A reassignment is complete once `listReassignments` no longer returns
   * it. Needs Kafka 2.4.
   */
  reassignPartitions(
    placements: readonly ReplicaPlacement[],
    options: AdminOptions = {},
  ): Promise<ReplicaPlacement[]> {
    return reassignPartitions(this.#context, placements, options);
  }

  /** Returns the reassignments in progress, sorted by partition. Needs Kafka 2.4. */
  listReassignments(options: AdminOptions = {}): Promise<Reassignment[]> {
    return listReassignments(this.#context, options);
  }

  /** Cancels reassignments, and leaves the partitions on their previous brokers. Needs Kafka 2.4. */
  cancelReassignments(
    partitions: readonly TopicPartition[],
    options: AdminOptions = {},
  ): Promise<TopicPartition[]> {
    return cancelReassignments(this.#context, partitions, options);
  }
}

/** Adds `toJSON` to results that hold a bigint, on which `JSON.stringify` would throw. */
async function withOffsetsAsJson<Result>(call: Promise<Result>): Promise<Result> {
  try {
    return withToJson(await call);
  } catch (error) {
    if (error instanceof AdminError) withToJson(error.results);
    throw error;
  }
}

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
 * Manages a cluster. A call that takes a list tries every item, and resolves with their results in order. If any
 * fails, it rejects with an `AdminError` that holds the outcome of each. A change resolves once a read would see it.
 */
export class Admin {
  readonly #context: AdminContext;

  /** @internal */
  constructor(cluster: Cluster) {
    this.#context = new AdminContext(cluster);
  }

  /** The cluster's id and its running brokers. */
  describeCluster(options: AdminOptions = {}): Promise<ClusterDescription> {
    return describeCluster(this.#context, options);
  }

  /** Resolves when the topics can be written to. A user who may not describe one is told of no partitions. */
  createTopics(topics: readonly NewTopic[], options: CreateTopicsOptions = {}): Promise<TopicDescription[]> {
    return createTopics(this.#context, topics, options);
  }

  /** Raises the number of partitions, and resolves when the new ones can be written to. Keys will move. */
  createPartitions(
    topics: readonly PartitionCount[],
    options: AdminOptions = {},
  ): Promise<TopicDescription[]> {
    return createPartitions(this.#context, topics, options);
  }

  /** Deletes topics with their records, and gives their names. */
  deleteTopics(names: readonly string[], options: AdminOptions = {}): Promise<string[]> {
    return deleteTopics(this.#context, names, options);
  }

  /** The names of the topics that this user may see, sorted. */
  listTopics(options: ListTopicsOptions = {}): Promise<string[]> {
    return listTopics(this.#context, options);
  }

  /** The partitions of topics, with their leaders and replicas. It never creates a topic. */
  describeTopics(names: readonly string[], options: AdminOptions = {}): Promise<TopicDescription[]> {
    return describeTopics(this.#context, names, options);
  }

  /** The configs in effect for topics, brokers and groups. Groups need Kafka 4.0. */
  describeConfigs(
    resources: readonly ConfigResource[],
    options: AdminOptions = {},
  ): Promise<ConfigDescription[]> {
    return describeConfigs(this.#context, resources, options);
  }

  /** Changes the configs that are named, and no others. Needs Kafka 2.3, and 4.0 for groups. */
  alterConfigs(
    changes: readonly ConfigChange[],
    options: AlterConfigsOptions = {},
  ): Promise<ConfigResource[]> {
    return alterConfigs(this.#context, changes, options);
  }

  /** Looks up offsets at either end of partitions, or by time. */
  listOffsets(lookups: readonly OffsetLookup[], options: OffsetOptions = {}): Promise<FoundOffset[]> {
    return withOffsetsAsJson(listOffsets(this.#context, lookups, options));
  }

  /** Deletes the start of partitions for good, and gives the offset at which each begins now. */
  deleteRecords(
    deletions: readonly RecordDeletion[],
    options: AdminOptions = {},
  ): Promise<TopicPartitionOffset[]> {
    return withOffsetsAsJson(deleteRecords(this.#context, deletions, options));
  }

  /** The groups of all types that this user may see, sorted by id. */
  listGroups(options: ListGroupsOptions = {}): Promise<GroupListing[]> {
    return listGroups(this.#context, options);
  }

  /** The members of classic, KIP-848 and share groups, with their partitions. */
  describeGroups(groupIds: readonly string[], options: AdminOptions = {}): Promise<GroupDescription[]> {
    return describeGroups(this.#context, groupIds, options);
  }

  /** Deletes groups that have no members, with their offsets, and gives their ids. */
  deleteGroups(groupIds: readonly string[], options: AdminOptions = {}): Promise<string[]> {
    return deleteGroups(this.#context, groupIds, options);
  }

  /** What a group has committed, sorted by partition. A group that does not exist has nothing. */
  listGroupOffsets(groupId: string, options: ListGroupOffsetsOptions = {}): Promise<CommittedOffset[]> {
    return withOffsetsAsJson(listGroupOffsets(this.#context, groupId, options));
  }

  /** Moves a group to offsets, to either end or to a time, and gives the offsets. It must have no members. */
  setGroupOffsets(
    groupId: string,
    changes: readonly GroupOffsetChange[],
    options: OffsetOptions = {},
  ): Promise<TopicPartitionOffset[]> {
    return withOffsetsAsJson(setGroupOffsets(this.#context, groupId, changes, options));
  }

  /** Has a group forget its offsets on topics that none of its members reads. Needs Kafka 2.4. */
  deleteGroupOffsets(
    groupId: string,
    targets: readonly PartitionTarget[],
    options: AdminOptions = {},
  ): Promise<TopicPartition[]> {
    return deleteGroupOffsets(this.#context, groupId, targets, options);
  }

  /** How far a group's commits are behind the end of each partition. */
  listGroupLag(groupId: string, options: ListGroupLagOptions = {}): Promise<PartitionLag[]> {
    return withOffsetsAsJson(listGroupLag(this.#context, groupId, options));
  }

  /** Where a share group stands in each partition, sorted. Needs Kafka 4.2, as do the next two. */
  listShareGroupOffsets(groupId: string, options: AdminOptions = {}): Promise<ShareGroupOffset[]> {
    return withOffsetsAsJson(listShareGroupOffsets(this.#context, groupId, options));
  }

  /** Moves a share group to offsets, to either end or to a time, and gives the offsets. It must have no members. */
  setShareGroupOffsets(
    groupId: string,
    changes: readonly ShareGroupOffsetChange[],
    options: OffsetOptions = {},
  ): Promise<TopicPartitionOffset[]> {
    return withOffsetsAsJson(setShareGroupOffsets(this.#context, groupId, changes, options));
  }

  /** Has a share group without members forget these topics, and gives their names. */
  deleteShareGroupOffsets(
    groupId: string,
    topics: readonly string[],
    options: AdminOptions = {},
  ): Promise<string[]> {
    return deleteShareGroupOffsets(this.#context, groupId, topics, options);
  }

  /** Creates ACLs, and gives them with their defaults filled in. One that is already there is no error. */
  createAcls(acls: readonly NewAcl[], options: AdminOptions = {}): Promise<Acl[]> {
    return createAcls(this.#context, acls, options);
  }

  /** The ACLs that match a filter, or all of them, sorted by principal. */
  listAcls(filter: AclFilter = {}, options: AdminOptions = {}): Promise<Acl[]> {
    return listAcls(this.#context, filter, options);
  }

  /** Gives, for each filter, the ACLs that it deleted. */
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

  /** Which users have a password for which mechanism, sorted by user. Needs Kafka 2.7. */
  listScramCredentials(options: AdminOptions = {}): Promise<ScramCredential[]> {
    return listScramCredentials(this.#context, options);
  }

  /** Deletes passwords. A user's open connections stay open. Needs Kafka 2.7. */
  deleteScramCredentials(logins: readonly ScramLogin[], options: AdminOptions = {}): Promise<ScramLogin[]> {
    return deleteScramCredentials(this.#context, logins, options);
  }

  /** Holds leader elections for some partitions, or for all. Needs Kafka 2.2, and 2.4 for unclean ones. */
  electLeaders(
    targets: readonly PartitionTarget[] | 'all',
    options: ElectLeadersOptions = {},
  ): Promise<LeaderElection[]> {
    return electLeaders(this.#context, targets, options);
  }

  /** Starts to move partitions. A move has ended once `listReassignments` leaves it out. Needs Kafka 2.4. */
  reassignPartitions(
    placements: readonly ReplicaPlacement[],
    options: AdminOptions = {},
  ): Promise<ReplicaPlacement[]> {
    return reassignPartitions(this.#context, placements, options);
  }

  /** The moves that are under way, sorted by partition. Needs Kafka 2.4. */
  listReassignments(options: AdminOptions = {}): Promise<Reassignment[]> {
    return listReassignments(this.#context, options);
  }

  /** Stops moves, and leaves the partitions on the brokers that had them before. Needs Kafka 2.4. */
  cancelReassignments(
    partitions: readonly TopicPartition[],
    options: AdminOptions = {},
  ): Promise<TopicPartition[]> {
    return cancelReassignments(this.#context, partitions, options);
  }
}

/** For the calls whose results hold a bigint, which `JSON.stringify` would refuse. */
async function withOffsetsAsJson<Result>(call: Promise<Result>): Promise<Result> {
  try {
    return withToJson(await call);
  } catch (error) {
    if (error instanceof AdminError) withToJson(error.results);
    throw error;
  }
}

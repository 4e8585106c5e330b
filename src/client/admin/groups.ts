import {
  ConsumerGroupDescribe,
  DeleteGroups,
  DescribeGroups,
  ListGroups,
  ShareGroupDescribe,
} from '../../protocol/apis/index.js';
import { BrokerError, throwIfError } from '../../protocol/broker-error.js';
import { decodeAssignment } from '../../protocol/consumer-protocol.js';
import { ErrorCode } from '../../protocol/error-codes.js';
import { oneOf } from '../../support/options.js';
import type { Coordinator } from '../cluster/coordinator.js';
import type { TopicPartition } from '../common/topic-partition.js';
import { aListOf, checkNames } from './checks.js';
import type { AdminContext, AdminOptions } from './context.js';
import { onlyGroupResult } from './item-results.js';
import { comparePartitions } from './partitions.js';

/** A group's protocol: classic, KIP-848 (`'consumer'`), share or Kafka Streams. */
export type GroupType = 'classic' | 'consumer' | 'share' | 'streams' | 'unknown';

/**
 * A group's state. A classic group goes through `'preparing-rebalance'` and `'completing-rebalance'`. The other types
 * go through `'assigning'` and `'reconciling'`.
 */
export type GroupState =
  | 'empty'
  | 'stable'
  | 'preparing-rebalance'
  | 'completing-rebalance'
  | 'assigning'
  | 'reconciling'
  | 'not-ready'
  | 'dead'
  | 'unknown';

/** A group, as `listGroups` returns it. */
export interface GroupListing {
  /** The group's id. */
  readonly groupId: string;
  /** Which protocol the group uses. */
  readonly type: GroupType;
  /** What the members use the group for, such as `'consumer'` or `'connect'`. Empty if it only stores offsets. */
  readonly protocolType: string;
  /** The group's state. `listGroups` returns `'unknown'` before Kafka 2.6. */
  readonly state: GroupState;
}

/** A group and its members. */
export interface GroupDescription extends GroupListing {
  /** `'consumer'` is a KIP-848 group. */
  readonly type: 'classic' | 'consumer' | 'share';
  /** The partition assignor in use. Null while none has been chosen. */
  readonly assignor: string | null;
  /** The group's current members. */
  readonly members: readonly GroupMemberDescription[];
}

/** One member of a group. */
export interface GroupMemberDescription {
  /** The id under which the group's coordinator knows the member. */
  readonly memberId: string;
  /** Null unless the member is static. */
  readonly groupInstanceId: string | null;
  /** The client id with which it joined. */
  readonly clientId: string;
  /** Where the member connects from, as the broker sees it. */
  readonly host: string;
  /**
   * The member's partitions, sorted. Empty while a classic group rebalances, and for members that are not consumers.
   */
  readonly assignment: readonly TopicPartition[];
  /** Under KIP-848, the assignment that the member is moving towards. Null in other groups. */
  readonly targetAssignment: readonly TopicPartition[] | null;
}

/** The options of `listGroups`. */
export interface ListGroupsOptions extends AdminOptions {
  /** Lists only groups of these types. */
  types?: readonly GroupType[];
  /** Lists only groups in these states. Needs Kafka 2.6. */
  states?: readonly GroupState[];
}

const TYPES: readonly GroupType[] = ['classic', 'consumer', 'share', 'streams', 'unknown'];

const STATES: readonly GroupState[] = [
  'empty',
  'stable',
  'preparing-rebalance',
  'completing-rebalance',
  'assigning',
  'reconciling',
  'not-ready',
  'dead',
  'unknown',
];

const LIST_RULES = {
  types: aListOf(`an array out of ${TYPES.join(', ')}`, oneOf(...TYPES)),
  states: aListOf(`an array out of ${STATES.join(', ')}`, oneOf(...STATES)),
};

/** The codes with which a coordinator says that a group is of another type, or that this type is not enabled. */
const OTHER_TYPE: readonly number[] = [ErrorCode.GROUP_ID_NOT_FOUND, ErrorCode.UNSUPPORTED_VERSION];

export async function listGroups(context: AdminContext, options: ListGroupsOptions): Promise<GroupListing[]> {
  const call = context.begin('listGroups()', 'list groups', options, LIST_RULES);
  const { types = TYPES, states = STATES } = options;
  const bounds = options.states && { minVersion: 4, needs: ['Listing groups by state', '2.6'] as const };

  const groupsOf = async (nodeId: number): Promise<GroupListing[]> => {
    const { errorCode, groups } = await (await call.broker(nodeId)).send(ListGroups, {}, bounds);
    throwIfError(errorCode, `list the groups of broker ${nodeId}`);

    return groups.map(({ groupId, groupType, protocolType, groupState }) => ({
      groupId,
      type: toName(TYPES, groupType || 'classic'),
      protocolType,
      state: toName(STATES, groupState),
    }));
  };

  // Each broker lists only the groups that it coordinates, so the list is complete only if every broker responds.
  const lists = await call.retry(async () =>
    Promise.all([...(await call.topology()).brokers.keys()].map(groupsOf)),
  );

  return [...new Map(lists.flat().map((group) => [group.groupId, group])).values()]
    .filter(({ type, state }) => types.includes(type) && states.includes(state))
    .sort((a, b) => (a.groupId < b.groupId ? -1 : 1));
}

export async function describeGroups(
  context: AdminContext,
  groupIds: readonly string[],
  options: AdminOptions,
): Promise<GroupDescription[]> {
  checkNames('describeGroups()', 'group id', groupIds);
  const call = context.begin('describeGroups()', 'describe groups', options);

  return call.forEach(groupIds, (pending) =>
    pending.map(async (groupId) => {
      const coordinator = await call.coordinator(groupId);
      return (
        (await describeConsumerGroup(coordinator, groupId)) ??
        (await describeShareGroup(coordinator, groupId)) ??
        describeClassicGroup(coordinator, groupId)
      );
    }),
  );
}

export async function deleteGroups(
  context: AdminContext,
  groupIds: readonly string[],
  options: AdminOptions,
): Promise<string[]> {
  checkNames('deleteGroups()', 'group id', groupIds);
  const call = context.begin('deleteGroups()', 'delete groups', options);

  return call.forEach(groupIds, (pending) =>
    pending.map(async (groupId) => {
      const coordinator = await call.coordinator(groupId);
      const { results } = await coordinator.send(DeleteGroups, { groupsNames: [groupId] });

      return onlyGroupResult(coordinator, results, `delete group "${groupId}"`).groupId;
    }),
  );
}

async function describeConsumerGroup(
  coordinator: Coordinator,
  groupId: string,
): Promise<GroupDescription | undefined> {
  if ((await coordinator.connection()).versions.highest(ConsumerGroupDescribe) < 0) return undefined;

  const request = { groupIds: [groupId], includeAuthorizedOperations: false };
  const { groups } = await coordinator.send(ConsumerGroupDescribe, request);
  if (groups.some(({ errorCode }) => OTHER_TYPE.includes(errorCode))) return undefined;

  const group = onlyGroupResult(coordinator, groups, `describe group "${groupId}"`);

  return {
    groupId,
    type: 'consumer',
    protocolType: 'consumer',
    state: toName(STATES, group.groupState),
    assignor: group.assignorName || null,
    members: group.members.map((member) => ({
      memberId: member.memberId,
      groupInstanceId: member.instanceId,
      clientId: member.clientId,
      host: toHost(member.clientHost),
      assignment: partitionsOf(member.assignment),
      targetAssignment: partitionsOf(member.targetAssignment),
    })),
  };
}

async function describeShareGroup(
  coordinator: Coordinator,
  groupId: string,
): Promise<GroupDescription | undefined> {
  if ((await coordinator.connection()).versions.highest(ShareGroupDescribe) < 0) return undefined;

  const request = { groupIds: [groupId], includeAuthorizedOperations: false };
  const { groups } = await coordinator.send(ShareGroupDescribe, request);
  if (groups.some(({ errorCode }) => OTHER_TYPE.includes(errorCode))) return undefined;

  const group = onlyGroupResult(coordinator, groups, `describe group "${groupId}"`);

  return {
    groupId,
    type: 'share',
    protocolType: 'share',
    state: toName(STATES, group.groupState),
    assignor: group.assignorName || null,
    members: group.members.map(({ memberId, clientId, clientHost, assignment }) => ({
      memberId,
      groupInstanceId: null,
      clientId,
      host: toHost(clientHost),
      assignment: partitionsOf(assignment),
      targetAssignment: null,
    })),
  };
}

async function describeClassicGroup(coordinator: Coordinator, groupId: string): Promise<GroupDescription> {
  const action = `describe group "${groupId}"`;
  const { groups } = await coordinator.send(DescribeGroups, { groups: [groupId] });
  const { groupState, protocolType, protocolData, members } = onlyGroupResult(coordinator, groups, action);

  // Before Kafka 4.0, a group that does not exist is described as Dead.
  if (groupState === 'Dead') throw new BrokerError(ErrorCode.GROUP_ID_NOT_FOUND, action);

  return {
    groupId,
    type: 'classic',
    protocolType,
    state: toName(STATES, groupState),
    assignor: protocolData || null,
    members: members.map(({ memberId, groupInstanceId, clientId, clientHost, memberAssignment }) => ({
      memberId,
      groupInstanceId,
      clientId,
      host: toHost(clientHost),
      assignment:
        protocolType === 'consumer' ? flatten(decodeAssignment(memberAssignment).assignedPartitions) : [],
      targetAssignment: null,
    })),
  };
}

function partitionsOf({
  topicPartitions,
}: {
  topicPartitions: { topicName: string; partitions: number[] }[];
}): TopicPartition[] {
  return flatten(topicPartitions.map(({ topicName: topic, partitions }) => ({ topic, partitions })));
}

function flatten(topics: readonly { topic: string; partitions: readonly number[] }[]): TopicPartition[] {
  return topics
    .flatMap(({ topic, partitions }) => partitions.map((partition) => ({ topic, partition })))
    .sort(comparePartitions);
}

/** Converts Kafka's spelling, such as `PreparingRebalance`, to klamm's. */
function toName<Name extends string>(names: readonly Name[], text: string): Name | 'unknown' {
  return names.find((name) => name.replaceAll('-', '') === text.toLowerCase()) ?? 'unknown';
}

/** The broker formats an address as Java does, `name/10.0.0.1`, usually with an empty name. */
function toHost(address: string): string {
  return address.slice(address.indexOf('/') + 1);
}

import { throwApiError } from '../common/api-error.js';
import { ClassicGroup } from './classic-group.js';
import { ConsumerGroup } from './consumer-group.js';
import type { Group, GroupEnvironment } from './group.js';
import { OffsetStore } from './offset-store.js';

/** Holds all the cluster's groups and their offsets. Groups of all types share one namespace of ids. */
export class GroupCoordinator {
  private readonly byId = new Map<string, Group>();
  private readonly offsetsById = new Map<string, OffsetStore>();

  constructor(readonly cluster: GroupEnvironment) {}

  [Symbol.iterator](): Iterator<Group> {
    return this.byId.values();
  }

  find(groupId: string): Group | undefined {
    return this.byId.get(groupId);
  }

  /** Finds a classic or consumer group. Only those types commit offsets. */
  findClassicOrConsumer(groupId: string): ClassicGroup | ConsumerGroup | undefined {
    const group = this.find(groupId);
    return group instanceof ClassicGroup || group instanceof ConsumerGroup ? group : undefined;
  }

  /**
   * Returns the group for a classic member's request. As in Kafka, a missing group is reported as UNKNOWN_MEMBER_ID.
   */
  getClassicGroup(groupId: string): ClassicGroup {
    const group = this.find(groupId);
    return group instanceof ClassicGroup ? group : throwApiError('UNKNOWN_MEMBER_ID');
  }

  getConsumerGroup(groupId: string): ConsumerGroup {
    const group = this.find(groupId);
    return group instanceof ConsumerGroup ? group : this.throwGroupNotFound(groupId, 'consumer');
  }

  /**
   * Whether a joining member may create a group of this type. The id must be unused, or belong to an empty group of the
   * other of these two types.
   */
  canCreate(type: 'classic' | 'consumer', groupId: string): boolean {
    const group = this.find(groupId);
    return !group || (group.isEmpty && group.type !== type && group.type !== 'share');
  }

  throwGroupNotFound(groupId: string, type: Group['type']): never {
    const problem = this.find(groupId) ? `is not a ${type} group` : 'not found';
    return throwApiError('GROUP_ID_NOT_FOUND', `Group ${groupId} ${problem}.`);
  }

  /**
   * Returns the offsets of a group id. They are kept apart from the group, so that they survive a change of its type,
   * and can be added to a transaction before the group exists.
   */
  offsets(groupId: string): OffsetStore {
    const offsets = this.offsetsById.get(groupId) ?? new OffsetStore(this.cluster.topics);

    this.offsetsById.set(groupId, offsets);
    return offsets;
  }

  /** Adds a group, replacing any with the same id. */
  add<G extends Group>(group: G): G {
    this.byId.set(group.id, group);
    return group;
  }

  delete(groupId: string): void {
    const group = this.find(groupId) ?? throwApiError('GROUP_ID_NOT_FOUND');
    if (!group.isEmpty) throwApiError('NON_EMPTY_GROUP');

    this.byId.delete(groupId);
    this.offsetsById.get(groupId)?.clear();
  }
}

import type { Condition } from '../../../support/async.js';
import type { GroupCoordinator } from '../groups/group-coordinator.js';
import type { GroupEnvironment } from '../groups/group.js';
import type { Partition } from '../log/partition.js';

/** The parts of the cluster that share groups use. */
export interface ShareEnvironment extends GroupEnvironment {
  readonly groups: GroupCoordinator;
  /** Wakes up waiting fetches, for example when records are released. */
  readonly changes: Condition;
}

/** The parts of a `RequestContext` that share groups and share sessions use. */
export interface ShareRequestContext {
  readonly cluster: ShareEnvironment;
  readonly broker: { readonly nodeId: number };
  readonly connection: { readonly closed: AbortSignal };
  checkCoordinator(type: 'group', groupId: string): void;
  checkLeader(partition: Partition): void;
}

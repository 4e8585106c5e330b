import type { AdminContext, AdminOptions } from './context.js';

/** A cluster and its running brokers. */
export interface ClusterDescription {
  /** Null if the brokers report none. */
  readonly clusterId: string | null;
  /**
   * The controller's node id. Under KRaft it is a random broker's, because clients never talk to the real controller.
   */
  readonly controllerId: number | null;
  /** Sorted by node id. */
  readonly brokers: readonly BrokerDescription[];
}

/** A broker, at the address that it advertises. */
export interface BrokerDescription {
  /** Its `node.id`. */
  readonly nodeId: number;
  /** The host that it advertises on this client's listener. */
  readonly host: string;
  /** The port that it advertises there. */
  readonly port: number;
  /** Its `broker.rack`, or null. */
  readonly rack: string | null;
}

export async function describeCluster(
  context: AdminContext,
  options: AdminOptions,
): Promise<ClusterDescription> {
  const call = context.begin('describeCluster()', 'describe the cluster', options);
  const { clusterId, controllerId, brokers } = await call.retry(() => call.topology());

  return {
    clusterId,
    controllerId: controllerId < 0 ? null : controllerId,
    brokers: [...brokers.values()]
      .map(({ nodeId, host, port, rack }) => ({ nodeId, host, port, rack }))
      .sort((a, b) => a.nodeId - b.nodeId),
  };
}

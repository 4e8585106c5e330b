/** Reserves the addresses of all processes: the brokers' listeners, and the controllers or ZooKeeper. */
import { type ListenerEndpoint, planEndpoints } from '../endpoints.js';
import type { BrokerAddress } from '../options.js';
import type { PortReservations } from '../ports.js';
import { MAX_BROKERS, type ClusterSettings } from '../settings.js';
import { usesZooKeeper } from './version.js';

export const SEPARATE_CONTROLLER_ID = MAX_BROKERS + 1;

export interface ClusterAddresses {
  endpoints: ListenerEndpoint[];
  /** The KRaft voters by node id. Empty with ZooKeeper. */
  controllers: Map<number, BrokerAddress>;
  zooKeeper?: BrokerAddress;
}

export async function reserveAddresses(
  settings: ClusterSettings,
  version: string,
  ports: PortReservations,
): Promise<ClusterAddresses> {
  const endpoints = await planEndpoints(settings, ports);
  const controllers = new Map<number, BrokerAddress>();

  if (usesZooKeeper(version)) return { endpoints, controllers, zooKeeper: await ports.reserve('127.0.0.1') };

  const { nodeIds, controller = nodeIds.length > 1 ? 'separate' : 'combined' } = settings;
  const voters = controller === 'separate' ? [SEPARATE_CONTROLLER_ID] : nodeIds;
  for (const nodeId of voters) controllers.set(nodeId, await ports.reserve('127.0.0.1'));

  return { endpoints, controllers };
}

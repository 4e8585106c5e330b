/** Decides which JVMs make up a cluster, and the main class and properties of each. */
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import type { JvmSpec } from './jvm.js';
import { SEPARATE_CONTROLLER_ID } from './cluster-addresses.js';
import { scramZooKeeperNodes } from './scram-users.js';
import { brokerProperties, type ClusterPlan, controllerProperties } from './server-properties.js';

export interface ClusterProcesses {
  brokers: Map<number, JvmSpec>;
  /** ZooKeeper or the separate controller, if the cluster has either. */
  metadataServer?: JvmSpec;
}

export function planProcesses(plan: ClusterPlan, root: string): ClusterProcesses {
  const { settings, clusterAddresses } = plan;
  const kafka = { mainClass: 'KlammBroker', args: [randomBytes(16).toString('base64url')] };
  const brokers = new Map<number, JvmSpec>();
  let metadataServer: JvmSpec | undefined;

  for (const nodeId of settings.nodeIds) {
    const directory = join(root, `broker-${nodeId}`);
    brokers.set(nodeId, {
      ...kafka,
      name: `Broker ${nodeId}`,
      directory,
      properties: brokerProperties(plan, nodeId),
    });
  }

  if (clusterAddresses.zooKeeper) {
    const properties = {
      directory: 'data',
      port: clusterAddresses.zooKeeper.port,
      ...scramZooKeeperNodes(settings.users),
    };
    const directory = join(root, 'zookeeper');
    metadataServer = { mainClass: 'KlammZooKeeper', args: [], name: 'ZooKeeper', directory, properties };
  } else if (clusterAddresses.controllers.has(SEPARATE_CONTROLLER_ID)) {
    const directory = join(root, 'controller');
    metadataServer = { ...kafka, name: 'The controller', directory, properties: controllerProperties(plan) };
  }

  return { brokers, metadataServer };
}

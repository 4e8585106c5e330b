/** Builds the `server.properties` of each process. Older releases ignore the settings that they do not have. */
import { formatAddress, INTERNAL_LISTENER } from '../engine.js';
import type { BrokerProperties } from '../options.js';
import type { ClusterSettings } from '../settings.js';
import { type ClusterAddresses, SEPARATE_CONTROLLER_ID } from './cluster-addresses.js';
import { aclProperties, listenerSecurityProperties } from './security.js';

export interface ClusterPlan {
  version: string;
  settings: ClusterSettings;
  clusterAddresses: ClusterAddresses;
}

/** Long enough for a JVM that competes for a core, and short enough for a failover test. */
const BROKER_SESSION_TIMEOUT_MS = 4000;

/** Short timeouts and small buffers, so that tests run quickly. */
const FAST_TEST_PROPERTIES: BrokerProperties = {
  'broker.session.timeout.ms': BROKER_SESSION_TIMEOUT_MS,
  'broker.heartbeat.interval.ms': 500,
  'group.initial.rebalance.delay.ms': 0,
  'group.min.session.timeout.ms': 100,
  ...groupTimings('consumer'),
  ...groupTimings('share'),
  'group.share.min.record.lock.duration.ms': 1000,
  'transaction.abort.timed.out.transaction.cleanup.interval.ms': 1000,
  // The default takes 128 MiB of the heap at once.
  'log.cleaner.dedupe.buffer.size': 4 << 20,
};

export function brokerProperties(plan: ClusterPlan, nodeId: number): BrokerProperties {
  return {
    ...commonProperties(plan),
    ...(plan.clusterAddresses.zooKeeper ? zooKeeperProperties(plan, nodeId) : kraftProperties(plan, nodeId)),
    ...listenerProperties(plan, nodeId),
    ...listenerSecurityProperties(plan.settings, nodeId),
    ...plan.settings.properties.get(nodeId),
  };
}

/**
 * The controller applies many broker settings, such as unclean leader election, so it gets the `brokerProperties` of
 * broker 1.
 */
export function controllerProperties(plan: ClusterPlan): BrokerProperties {
  const shared = Object.entries(plan.settings.properties.get(1)!).filter(
    ([key]) => !/^(log\.dirs?|metadata\.log\.dir)$/.test(key),
  );

  return {
    ...commonProperties(plan),
    ...Object.fromEntries(shared),
    ...kraftProperties(plan, SEPARATE_CONTROLLER_ID),
    listeners: `CONTROLLER://${formatAddress(plan.clusterAddresses.controllers.get(SEPARATE_CONTROLLER_ID)!)}`,
  };
}

function commonProperties({ settings, version }: ClusterPlan): BrokerProperties {
  const brokers = settings.nodeIds.length;
  const { replicas } = settings;
  const minInSync = Math.max(1, replicas - 1);

  return {
    // Relative to the process's own directory.
    'log.dirs': 'data',
    ...FAST_TEST_PROPERTIES,
    ...(settings.acls && aclProperties(version)),
    'offsets.topic.num.partitions': brokers,
    'offsets.topic.replication.factor': replicas,
    'transaction.state.log.num.partitions': brokers,
    'transaction.state.log.replication.factor': replicas,
    'transaction.state.log.min.isr': minInSync,
    'share.coordinator.state.topic.num.partitions': brokers,
    'share.coordinator.state.topic.replication.factor': replicas,
    'share.coordinator.state.topic.min.isr': minInSync,
  };
}

function kraftProperties(
  { clusterAddresses: { controllers } }: ClusterPlan,
  nodeId: number,
): BrokerProperties {
  const voters = [...controllers].map(([id, address]) => `${id}@${formatAddress(address)}`);
  const roles = [];

  if (nodeId !== SEPARATE_CONTROLLER_ID) roles.push('broker');
  if (controllers.has(nodeId)) roles.push('controller');

  return {
    'node.id': nodeId,
    'process.roles': roles.join(','),
    'controller.listener.names': 'CONTROLLER',
    'controller.quorum.voters': voters.join(','),
  };
}

function zooKeeperProperties({ clusterAddresses }: ClusterPlan, nodeId: number): BrokerProperties {
  return {
    'broker.id': nodeId,
    'zookeeper.connect': formatAddress(clusterAddresses.zooKeeper!),
    'zookeeper.session.timeout.ms': BROKER_SESSION_TIMEOUT_MS,
    'zookeeper.connection.timeout.ms': 30_000,
  };
}

function listenerProperties({ settings, clusterAddresses }: ClusterPlan, nodeId: number): BrokerProperties {
  const own = clusterAddresses.endpoints.filter((endpoint) => endpoint.nodeId === nodeId);
  const bound = own.map(({ listener, bound }) => `${listener.name}://${formatAddress(bound)}`);
  const protocols = settings.listeners.map(({ name, protocol }) => `${name}:${protocol}`);

  const controller = clusterAddresses.controllers.get(nodeId);
  if (controller) bound.push(`CONTROLLER://${formatAddress(controller)}`);

  return {
    listeners: bound.join(','),
    'advertised.listeners': own
      .map(({ listener, advertised }) => `${listener.name}://${advertised}`)
      .join(','),
    'listener.security.protocol.map': [...protocols, 'CONTROLLER:PLAINTEXT'].join(','),
    'inter.broker.listener.name': INTERNAL_LISTENER,
  };
}

/** Short heartbeat intervals and session timeouts for one type of group. */
function groupTimings(type: 'consumer' | 'share'): BrokerProperties {
  return {
    [`group.${type}.heartbeat.interval.ms`]: 250,
    [`group.${type}.min.heartbeat.interval.ms`]: 50,
    [`group.${type}.session.timeout.ms`]: 10_000,
    [`group.${type}.min.session.timeout.ms`]: 500,
    [`group.${type}.assignment.interval.ms`]: 0,
  };
}

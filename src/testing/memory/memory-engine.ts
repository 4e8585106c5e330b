import { closedError, ConfigError } from '../../support/errors.js';
import { BrokerError } from '../../protocol/broker-error.js';
import { Mutex } from '../../support/async.js';
import { boundAddressesOf, type ListenerEndpoint, planEndpoints } from '../endpoints.js';
import type { Engine } from '../engine.js';
import { PortReservations } from '../ports.js';
import type { ClusterSettings } from '../settings.js';
import { MemoryBroker } from './cluster/memory-broker.js';
import { MemoryCluster } from './cluster/memory-cluster.js';
import { ApiError } from './common/api-error.js';
import { createBrokerConfig, RACK } from './config/broker-config.js';
import { FaultInjector } from './fault-injector.js';
import { BrokerServer } from './network/broker-server.js';
import { PendingFaults } from './network/pending-faults.js';

const APACHE_ONLY = ['acls', 'version', 'controller', 'jvmOptions'] as const;

/** Runs a cluster inside this process. Its brokers keep their data in memory, and listen on real sockets. */
export class MemoryEngine implements Engine {
  readonly addresses: Engine['addresses'];
  readonly faultInjector: FaultInjector;

  private readonly servers: BrokerServer[];
  private readonly mutex = new Mutex();
  private isStopped = false;

  private constructor(
    private readonly cluster: MemoryCluster,
    private readonly ports: PortReservations,
    endpoints: readonly ListenerEndpoint[],
    settings: ClusterSettings,
  ) {
    const faults = new PendingFaults();

    this.addresses = boundAddressesOf(endpoints);
    this.faultInjector = new FaultInjector(cluster, faults);

    this.servers = cluster.brokers.map((broker) => {
      broker.endpoints = endpoints.filter(({ nodeId }) => nodeId === broker.nodeId);
      return new BrokerServer(cluster, broker, faults, new Map(settings.users));
    });
  }

  static async start(settings: ClusterSettings): Promise<MemoryEngine> {
    const cluster = createCluster(settings);
    const ports = new PortReservations();
    let engine: MemoryEngine | undefined;

    try {
      engine = new MemoryEngine(cluster, ports, await planEndpoints(settings, ports), settings);
      for (const server of engine.servers) await server.start();
      return engine;
    } catch (error) {
      await engine?.stop();
      ports.release();
      throw error;
    }
  }

  kill(nodeId: number): Promise<void> {
    return this.withServer(nodeId, (server) => server.stop());
  }

  /** The same as `kill`: leaders fail over immediately in both cases, so no controlled shutdown is needed. */
  shutdown(nodeId: number): Promise<void> {
    return this.kill(nodeId);
  }

  restart(nodeId: number): Promise<void> {
    return this.withServer(nodeId, async (server) => {
      await server.stop();
      await server.start();
    });
  }

  pause(nodeId: number): Promise<void> {
    return this.withServer(nodeId, (server) => server.pause());
  }

  resume(nodeId: number): Promise<void> {
    return this.withServer(nodeId, (server) => server.resume());
  }

  async logOf(nodeId: number): Promise<string> {
    return this.servers[nodeId - 1]!.broker.logLines.join('');
  }

  stop(): Promise<void> {
    this.isStopped = true;

    return this.mutex.run(async () => {
      this.cluster.timers.stop();
      await Promise.all(this.servers.map((server) => server.stop()));
      this.ports.release();
    });
  }

  /** Runs the actions on brokers one at a time. */
  private withServer(nodeId: number, action: (server: BrokerServer) => Promise<void> | void): Promise<void> {
    return this.mutex.run(async () => {
      if (this.isStopped) throw closedError('embedded cluster');
      await action(this.servers[nodeId - 1]!);
    });
  }
}

function createCluster(settings: ClusterSettings): MemoryCluster {
  const option = APACHE_ONLY.find((name) => settings[name]);
  if (option) {
    throw new ConfigError(`The memory engine has no ${option}. Remove it, or use engine: 'apache'.`);
  }

  const brokers = [...settings.properties].map(
    ([nodeId, own]) => new MemoryBroker(nodeId, own[RACK]?.toString() ?? null),
  );
  const cluster = new MemoryCluster(brokers, createBrokerConfig(settings.properties));

  for (const { name, partitions, replicationFactor, configs } of settings.topics) {
    try {
      const assignment = cluster.topics.placeReplicas(partitions, replicationFactor);
      cluster.topics.create({ name, assignment, configs: Object.entries(configs) });
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      throw new BrokerError(error.errorCode, `create topic "${name}"`, error.errorMessage);
    }
  }

  return cluster;
}

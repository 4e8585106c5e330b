import { closedError, ConfigError } from '../../support/errors.js';
import { BrokerError } from '../../protocol/broker-error.js';
import { Mutex } from '../../support/async.js';
import { boundAddressesOf, type ListenerEndpoint, planEndpoints } from '../endpoints.js';
import type { Engine } from '../engine.js';
import { PortReservations } from '../ports.js';
import type { ClusterSettings } from '../settings.js';
import { Broker } from './broker.js';
import { Cluster } from './cluster.js';
import { createBrokerConfig, RACK } from './config/broker-config.js';
import { Controls } from './controls.js';
import { Faults } from './faults.js';
import { Node } from './network/node.js';
import { Refusal } from './refusal.js';

const APACHE_ONLY = ['acls', 'version', 'controller', 'jvmOptions'] as const;

/** A cluster inside this process, on real sockets. */
export class MemoryEngine implements Engine {
  readonly addresses: Engine['addresses'];
  readonly controls: Controls;

  private readonly nodes: Node[];
  private readonly turns = new Mutex();
  private isStopped = false;

  private constructor(
    private readonly cluster: Cluster,
    private readonly ports: PortReservations,
    endpoints: readonly ListenerEndpoint[],
    settings: ClusterSettings,
  ) {
    const faults = new Faults();

    this.addresses = boundAddressesOf(endpoints);
    this.controls = new Controls(cluster, faults);

    this.nodes = cluster.brokers.map((broker) => {
      broker.endpoints = endpoints.filter(({ nodeId }) => nodeId === broker.nodeId);
      return new Node(cluster, broker, faults, new Map(settings.users));
    });
  }

  static async start(settings: ClusterSettings): Promise<MemoryEngine> {
    const cluster = createCluster(settings);
    const ports = new PortReservations();
    let engine: MemoryEngine | undefined;

    try {
      engine = new MemoryEngine(cluster, ports, await planEndpoints(settings, ports), settings);
      for (const node of engine.nodes) await node.start();
      return engine;
    } catch (error) {
      await engine?.stop();
      ports.release();
      throw error;
    }
  }

  kill(nodeId: number): Promise<void> {
    return this.change(nodeId, (node) => node.stop());
  }

  /** Partitions fail over at once in either case, so there is nothing to hand over first. */
  shutdown(nodeId: number): Promise<void> {
    return this.kill(nodeId);
  }

  restart(nodeId: number): Promise<void> {
    return this.change(nodeId, async (node) => {
      await node.stop();
      await node.start();
    });
  }

  pause(nodeId: number): Promise<void> {
    return this.change(nodeId, (node) => node.freeze());
  }

  resume(nodeId: number): Promise<void> {
    return this.change(nodeId, (node) => node.thaw());
  }

  async logOf(nodeId: number): Promise<string> {
    return this.nodes[nodeId - 1]!.broker.logLines.join('');
  }

  stop(): Promise<void> {
    this.isStopped = true;

    return this.turns.run(async () => {
      this.cluster.timers.stop();
      await Promise.all(this.nodes.map((node) => node.stop()));
      this.ports.release();
    });
  }

  private change(nodeId: number, action: (node: Node) => Promise<void> | void): Promise<void> {
    return this.turns.run(async () => {
      if (this.isStopped) throw closedError('embedded cluster');
      await action(this.nodes[nodeId - 1]!);
    });
  }
}

function createCluster(settings: ClusterSettings): Cluster {
  const option = APACHE_ONLY.find((name) => settings[name]);
  if (option)
    throw new ConfigError(`The memory engine has no ${option}. Remove it, or use engine: 'apache'.`);

  const brokers = [...settings.properties].map(
    ([nodeId, own]) => new Broker(nodeId, own[RACK]?.toString() ?? null),
  );
  const cluster = new Cluster(brokers, createBrokerConfig(settings.properties));

  for (const { name, partitions, replicationFactor, configs } of settings.topics) {
    try {
      const assignment = cluster.topics.spread(partitions, replicationFactor);
      cluster.topics.create({ name, assignment, configs: Object.entries(configs) });
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      throw new BrokerError(error.errorCode, `create topic "${name}"`, error.errorMessage);
    }
  }

  return cluster;
}

import { mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { closedError, KafkaError, TimeoutError } from '../../support/errors.js';
import { sleep, Mutex } from '../../support/async.js';
import { boundAddressesOf } from '../endpoints.js';
import { type Engine, INTERNAL_LISTENER } from '../engine.js';
import type { BrokerAddress } from '../options.js';
import { PortReservations } from '../ports.js';
import type { ClusterSettings } from '../settings.js';
import { KafkaInstallation } from './installation.js';
import { CleanupProcess } from './cleanup-process.js';
import { ZOOKEEPER_READY } from './java-sources.js';
import { Jvm, type JvmSpec } from './jvm.js';
import { reserveAddresses } from './cluster-addresses.js';
import { acceptsConnections, listBrokerIds } from './broker-requests.js';
import { planProcesses } from './processes.js';
import { createScramUsers, hasScramUsers } from './scram-users.js';
import { createTopics, areLeadersReady } from './topics.js';
import { checkSupport, checkVersion, DEFAULT_KAFKA_VERSION } from './version.js';

const READY_TIMEOUT_MS = 120_000;
const POLL_INTERVAL_MS = 40;

/** Runs real Apache Kafka, with one JVM for each broker, and one for ZooKeeper or a separate controller. */
export class ApacheEngine implements Engine {
  addresses: Engine['addresses'] = new Map();

  private readonly brokers = new Map<number, Jvm>();
  private readonly jvms: Jvm[] = [];
  private readonly ports = new PortReservations();
  private readonly brokerMutexes = new Map<number, Mutex>();
  private readonly cleanup: CleanupProcess;
  private isStopped = false;

  private constructor(
    private readonly installation: KafkaInstallation,
    private readonly directory: string,
  ) {
    this.cleanup = new CleanupProcess(directory);
  }

  static async start(settings: ClusterSettings): Promise<ApacheEngine> {
    const { version = DEFAULT_KAFKA_VERSION, jvmOptions } = settings;
    checkVersion(version);
    checkSupport(version, settings);

    const installation = await KafkaInstallation.prepare(version, jvmOptions);
    const engine = new ApacheEngine(installation, await mkdtemp(join(tmpdir(), 'klamm-kafka-')));

    try {
      await engine.launch(settings, version);
      return engine;
    } catch (error) {
      await engine.stop();
      throw error;
    }
  }

  kill(nodeId: number): Promise<void> {
    return this.withBroker(nodeId, (broker) => broker.kill());
  }

  shutdown(nodeId: number): Promise<void> {
    return this.withBroker(nodeId, (broker) => broker.shutdown());
  }

  restart(nodeId: number): Promise<void> {
    return this.withBroker(nodeId, async (broker) => {
      await broker.shutdown();
      this.checkNotStopped();

      broker.start();
      await this.waitFor(`restart broker ${nodeId}`, [broker], () => this.areBrokersReady([nodeId]));
    });
  }

  pause(nodeId: number): Promise<void> {
    return this.withBroker(nodeId, (broker) => broker.pause());
  }

  resume(nodeId: number): Promise<void> {
    return this.withBroker(nodeId, (broker) => broker.resume());
  }

  logOf(nodeId: number): Promise<string> {
    return this.brokers.get(nodeId)!.log();
  }

  /** The data is about to be deleted, so a graceful shutdown would only take time. */
  async stop(): Promise<void> {
    this.isStopped = true;

    await Promise.all(this.jvms.map((jvm) => jvm.kill()));
    this.ports.release();
    await this.cleanup.close();
  }

  private async launch(settings: ClusterSettings, version: string): Promise<void> {
    const { nodeIds, users, topics } = settings;
    const clusterAddresses = await reserveAddresses(settings, version, this.ports);
    const { brokers, metadataServer } = planProcesses(
      { settings, version, clusterAddresses },
      this.directory,
    );

    this.addresses = boundAddressesOf(clusterAddresses.endpoints);

    if (metadataServer) {
      const jvm = this.startJvm(metadataServer);
      const isReady = async (): Promise<boolean> => (await jvm.log()).includes(ZOOKEEPER_READY);
      if (clusterAddresses.zooKeeper) await this.waitFor('start ZooKeeper', [jvm], isReady);
    }

    for (const [nodeId, spec] of brokers) {
      this.brokers.set(nodeId, this.startJvm(spec));
      this.brokerMutexes.set(nodeId, new Mutex());
    }
    await this.waitFor('start the brokers', this.jvms, () => this.areBrokersReady(nodeIds));

    const addresses = this.addresses.get(INTERNAL_LISTENER)!;

    if (users.length > 0 && !clusterAddresses.zooKeeper) {
      await createScramUsers(this.internalAddress(1), users);
      await this.waitFor('create the SCRAM users', this.jvms, () =>
        everyAsync(addresses.values(), (address) => hasScramUsers(address, users)),
      );
    }

    if (topics.length > 0) {
      await createTopics(addresses, topics);
      await this.waitFor('elect leaders for the topics', this.jvms, () => areLeadersReady(addresses, topics));
    }

    await this.installation.archiveClasses(this.brokers.get(1)!.classList);
  }

  private startJvm(spec: JvmSpec): Jvm {
    const jvm = new Jvm(spec, this.installation, this.cleanup);

    this.jvms.push(jvm);
    jvm.start();
    return jvm;
  }

  /** Runs the actions on one broker one at a time, so that it never has two processes. */
  private withBroker(nodeId: number, action: (broker: Jvm) => Promise<void> | void): Promise<void> {
    return this.brokerMutexes.get(nodeId)!.run(async () => {
      this.checkNotStopped();
      await action(this.brokers.get(nodeId)!);
    });
  }

  /**
   * Whether these brokers accept connections, and every running broker lists them in its metadata. A client then finds
   * them through any bootstrap server.
   */
  private async areBrokersReady(nodeIds: number[]): Promise<boolean> {
    const running = [...this.brokers].filter(([, { state }]) => state === 'running').map(([id]) => id);
    const listeners = [...this.addresses.values()].flatMap((byNode) =>
      nodeIds.flatMap((id) => byNode.get(id) ?? []),
    );

    const areListed = await everyAsync(new Set([...nodeIds, ...running]), async (id) => {
      const known = await listBrokerIds(this.internalAddress(id));
      return nodeIds.every((nodeId) => known.includes(nodeId));
    });

    return areListed && everyAsync(listeners, acceptsConnections);
  }

  /** Polls `isReady`. Throws if one of `jvms` exits, or on a timeout, where `action` completes "Could not …". */
  private async waitFor(action: string, jvms: Jvm[], isReady: () => Promise<boolean>): Promise<void> {
    const deadline = performance.now() + READY_TIMEOUT_MS;

    while (!(await isReady())) {
      this.checkNotStopped();

      const dead = jvms.find(({ state }) => state === 'down');
      if (dead) throw await startFailure(dead);
      if (performance.now() > deadline) throw await startTimeout(action, jvms.at(-1)!);

      await sleep(POLL_INTERVAL_MS);
    }
  }

  private internalAddress(nodeId: number): BrokerAddress {
    return this.addresses.get(INTERNAL_LISTENER)!.get(nodeId)!;
  }

  private checkNotStopped(): void {
    if (this.isStopped) throw closedError('embedded cluster');
  }
}

async function everyAsync<T>(items: Iterable<T>, test: (item: T) => Promise<boolean>): Promise<boolean> {
  for (const item of items) if (!(await test(item))) return false;
  return true;
}

async function startFailure(jvm: Jvm): Promise<KafkaError> {
  return new KafkaError(
    'BROKER_START_FAILED',
    `${jvm.name} exited while starting. Check brokerProperties and jvmOptions against its log:\n${await jvm.logExcerpt()}`,
  );
}

async function startTimeout(action: string, jvm: Jvm): Promise<KafkaError> {
  return new TimeoutError(
    `Could not ${action} within ${READY_TIMEOUT_MS} ms. Note that with controller: 'combined', most brokers ` +
      `must be up before any can serve. ${jvm.name} logged:\n${await jvm.logExcerpt()}`,
  );
}

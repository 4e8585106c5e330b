import { mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { closedError, KafkaError, TimeoutError } from '../../support/errors.js';
import { sleep, Mutex } from '../../support/async.js';
import { addressesOf } from '../endpoints.js';
import { type Engine, INTERNAL_LISTENER } from '../engine.js';
import type { BrokerAddress } from '../options.js';
import { PortSet } from '../ports.js';
import type { Settings } from '../settings.js';
import { Installation } from './installation.js';
import { Janitor } from './janitor.js';
import { ZOOKEEPER_READY } from './java-sources.js';
import { Jvm, type JvmSpec } from './jvm.js';
import { planLayout } from './layout.js';
import { acceptsConnections, brokersKnownTo } from './probe.js';
import { planProcesses } from './processes.js';
import { createScramUsers, knowsScramUsers } from './scram-users.js';
import { createTopics, leadersServe } from './topics.js';
import { checkSupport, checkVersion, DEFAULT_KAFKA_VERSION } from './version.js';

const READY_TIMEOUT_MS = 120_000;
const POLL_INTERVAL_MS = 40;

/** Real Apache Kafka, with a JVM for each node. */
export class ApacheEngine implements Engine {
  addresses: Engine['addresses'] = new Map();

  private readonly brokers = new Map<number, Jvm>();
  private readonly jvms: Jvm[] = [];
  private readonly ports = new PortSet();
  private readonly turns = new Map<number, Mutex>();
  private readonly janitor: Janitor;
  private isStopped = false;

  private constructor(
    private readonly installation: Installation,
    private readonly directory: string,
  ) {
    this.janitor = new Janitor(directory);
  }

  static async start(settings: Settings): Promise<ApacheEngine> {
    const { version = DEFAULT_KAFKA_VERSION, jvmOptions } = settings;
    checkVersion(version);
    checkSupport(version, settings);

    const installation = await Installation.prepare(version, jvmOptions);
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
    return this.change(nodeId, (broker) => broker.kill());
  }

  shutdown(nodeId: number): Promise<void> {
    return this.change(nodeId, (broker) => broker.shutdown());
  }

  restart(nodeId: number): Promise<void> {
    return this.change(nodeId, async (broker) => {
      await broker.shutdown();
      this.checkNotStopped();

      broker.start();
      await this.waitFor(`restart broker ${nodeId}`, [broker], () => this.areServing([nodeId]));
    });
  }

  pause(nodeId: number): Promise<void> {
    return this.change(nodeId, (broker) => broker.pause());
  }

  resume(nodeId: number): Promise<void> {
    return this.change(nodeId, (broker) => broker.resume());
  }

  logOf(nodeId: number): Promise<string> {
    return this.brokers.get(nodeId)!.log();
  }

  /** The data is about to be deleted, so a graceful shutdown would only take time. */
  async stop(): Promise<void> {
    this.isStopped = true;

    await Promise.all(this.jvms.map((jvm) => jvm.kill()));
    this.ports.release();
    await this.janitor.finish();
  }

  private async launch(settings: Settings, version: string): Promise<void> {
    const { nodeIds, users, topics } = settings;
    const layout = await planLayout(settings, version, this.ports);
    const { brokers, coordinator } = planProcesses({ settings, version, layout }, this.directory);

    this.addresses = addressesOf(layout.endpoints);

    if (coordinator) {
      const jvm = this.run(coordinator);
      const isReady = async (): Promise<boolean> => (await jvm.log()).includes(ZOOKEEPER_READY);
      if (layout.zooKeeper) await this.waitFor('start ZooKeeper', [jvm], isReady);
    }

    for (const [nodeId, spec] of brokers) {
      this.brokers.set(nodeId, this.run(spec));
      this.turns.set(nodeId, new Mutex());
    }
    await this.waitFor('start the brokers', this.jvms, () => this.areServing(nodeIds));

    const addresses = this.addresses.get(INTERNAL_LISTENER)!;

    if (users.length > 0 && !layout.zooKeeper) {
      await createScramUsers(this.internalAddress(1), users);
      await this.waitFor('create the SCRAM users', this.jvms, () =>
        all(addresses.values(), (address) => knowsScramUsers(address, users)),
      );
    }

    if (topics.length > 0) {
      await createTopics(addresses, topics);
      await this.waitFor('elect leaders for the topics', this.jvms, () => leadersServe(addresses, topics));
    }

    await this.installation.archiveClasses(this.brokers.get(1)!.classList);
  }

  private run(spec: JvmSpec): Jvm {
    const jvm = new Jvm(spec, this.installation, this.janitor);

    this.jvms.push(jvm);
    jvm.start();
    return jvm;
  }

  /** Changes to one broker take turns, so that it never has two processes. */
  private change(nodeId: number, action: (broker: Jvm) => Promise<void> | void): Promise<void> {
    return this.turns.get(nodeId)!.run(async () => {
      this.checkNotStopped();
      await action(this.brokers.get(nodeId)!);
    });
  }

  /** Whether every running broker lists these, so that a client finds them whomever it asks. */
  private async areServing(nodeIds: number[]): Promise<boolean> {
    const running = [...this.brokers].filter(([, { state }]) => state === 'running').map(([id]) => id);
    const listeners = [...this.addresses.values()].flatMap((byNode) =>
      nodeIds.flatMap((id) => byNode.get(id) ?? []),
    );

    const areListed = await all(new Set([...nodeIds, ...running]), async (id) => {
      const known = await brokersKnownTo(this.internalAddress(id));
      return nodeIds.every((nodeId) => known.includes(nodeId));
    });

    return areListed && all(listeners, acceptsConnections);
  }

  /** `action` completes "Could not …". The wait ends early if one of `jvms` exits. */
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

async function all<T>(items: Iterable<T>, test: (item: T) => Promise<boolean>): Promise<boolean> {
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

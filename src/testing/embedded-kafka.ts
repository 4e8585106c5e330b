import { closedError, ConfigError } from '../support/errors.js';
import { ApacheEngine } from './apache/apache-engine.js';
import { type Engine, formatAddress, INTERNAL_LISTENER } from './engine.js';
import type { ApiName, BrokerErrorName, Coordinated, Fault, FaultOptions } from './fault.js';
import type { Controls } from './memory/controls.js';
import { MemoryEngine } from './memory/memory-engine.js';
import type { BrokerAddress, EmbeddedEngine, EmbeddedKafkaOptions } from './options.js';
import { toSettings } from './settings.js';

/**
 * A Kafka cluster for tests and demos, on free loopback ports. Nothing of it outlives this process.
 *
 * ```ts
 * await using cluster = await EmbeddedKafka.start({ topics: [{ name: 'orders' }] });
 * const kafka = new Kafka({ bootstrapServers: cluster.bootstrapServers });
 * ```
 */
export class EmbeddedKafka implements AsyncDisposable {
  /** Which engine runs. */
  readonly engine: EmbeddedEngine;
  /** Every broker's plaintext `INTERNAL` listener, as `host:port,host:port`. */
  readonly bootstrapServers: string;

  // Private in the language's own way, so that printing a cluster shows no key or password.
  readonly #engine: Engine;
  #stopped?: Promise<void>;

  private constructor(engine: Engine) {
    this.#engine = engine;
    this.engine = engine instanceof MemoryEngine ? 'memory' : 'apache';
    this.bootstrapServers = this.bootstrapServersOf(INTERNAL_LISTENER);
  }

  /** Resolves once every broker serves and the topics exist. */
  static async start(options: EmbeddedKafkaOptions = {}): Promise<EmbeddedKafka> {
    const settings = toSettings(options);
    return new EmbeddedKafka(
      await (options.engine === 'apache' ? ApacheEngine : MemoryEngine).start(settings),
    );
  }

  /** The addresses to which a listener is bound, whatever it advertises, as `host:port,host:port`. */
  bootstrapServersOf(listenerName: string): string {
    return [...this.addressesOf(listenerName).values()].map(formatAddress).join(',');
  }

  /** The address to which one broker binds a listener. It stays the same across restarts. */
  addressOf(nodeId: number, listenerName: string = INTERNAL_LISTENER): BrokerAddress {
    const addresses = this.addressesOf(listenerName);
    const address = addresses.get(nodeId);
    if (address) return { ...address };

    const which = listenerName === INTERNAL_LISTENER ? '' : ` with the listener ${listenerName}`;
    throw new ConfigError(
      `There is no broker ${nodeId}${which}. Use one of ${[...addresses.keys()].join(', ')}.`,
    );
  }

  /** Ends a broker as `kill -9` does, and resolves once it is gone. Real brokers notice some seconds later. */
  async kill(nodeId: number): Promise<void> {
    await this.engineFor(nodeId).kill(nodeId);
  }

  /** Lets a broker hand over its partitions and exit. */
  async shutdown(nodeId: number): Promise<void> {
    await this.engineFor(nodeId).shutdown(nodeId);
  }

  /** Starts a broker again with its data, after a shutdown if it is running. Resolves once it serves. */
  async restart(nodeId: number): Promise<void> {
    await this.engineFor(nodeId).restart(nodeId);
  }

  /** Freezes a broker: its connections stay open, and it answers nothing. */
  async pause(nodeId: number): Promise<void> {
    await this.engineFor(nodeId).pause(nodeId);
  }

  /** Lets a paused broker carry on. */
  async resume(nodeId: number): Promise<void> {
    await this.engineFor(nodeId).resume(nodeId);
  }

  /** Makes a broker the leader of a partition, and a replica of it if it is none. Only on the memory engine. */
  async moveLeader(partition: { topic: string; partition: number }, nodeId: number): Promise<void> {
    this.controlsFor('moveLeader', nodeId).moveLeader(partition, nodeId);
  }

  /** Makes a broker the coordinator of a group or a transactional id. Only on the memory engine. */
  async moveCoordinator(of: Coordinated, nodeId: number): Promise<void> {
    this.controlsFor('moveCoordinator', nodeId).moveCoordinator(of, nodeId);
  }

  /** Answers the next request of an API with an error, and applies nothing of it. Only on the memory engine. */
  failNext(api: ApiName, error: BrokerErrorName, options: FaultOptions = {}): Fault {
    return this.controlsFor('failNext').failNext(api, error, options);
  }

  /** Holds the next request of an API, then applies it even if its client has gone. Only on the memory engine. */
  delayNext(api: ApiName, delayMs: number, options: FaultOptions = {}): Fault {
    return this.controlsFor('delayNext').delayNext(api, delayMs, options);
  }

  /** Applies the next request of an API, and closes its connection instead of answering. Only on the memory engine. */
  dropNextResponse(api: ApiName, options: FaultOptions = {}): Fault {
    return this.controlsFor('dropNextResponse').dropNextResponse(api, options);
  }

  /** All that a broker has logged so far. */
  async logOf(nodeId: number): Promise<string> {
    return this.engineFor(nodeId).logOf(nodeId);
  }

  /** Ends every broker and deletes its data. */
  stop(): Promise<void> {
    return (this.#stopped ??= this.#engine.stop());
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }

  private addressesOf(listenerName: string): ReadonlyMap<number, BrokerAddress> {
    const addresses = this.#engine.addresses.get(listenerName);
    if (addresses) return addresses;

    const known = [...this.#engine.addresses.keys()].join(', ');
    throw new ConfigError(`There is no listener named ${listenerName}. Use one of ${known}.`);
  }

  private controlsFor(method: string, nodeId = 1): Controls {
    const engine = this.engineFor(nodeId);
    if (engine instanceof MemoryEngine) return engine.controls;

    throw new ConfigError(`Real Kafka cannot do ${method} on cue. Start the cluster with engine: 'memory'.`);
  }

  private engineFor(nodeId: number): Engine {
    if (this.#stopped) throw closedError('embedded cluster');

    this.addressOf(nodeId);
    return this.#engine;
  }
}

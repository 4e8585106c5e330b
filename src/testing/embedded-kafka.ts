import { closedError, ConfigError } from '../support/errors.js';
import { ApacheEngine } from './apache/apache-engine.js';
import { type Engine, formatAddress, INTERNAL_LISTENER } from './engine.js';
import type { ApiName, BrokerErrorName, Coordinated, Fault, FaultOptions } from './fault.js';
import type { FaultInjector } from './memory/fault-injector.js';
import { MemoryEngine } from './memory/memory-engine.js';
import type { BrokerAddress, EmbeddedEngine, EmbeddedKafkaOptions } from './options.js';
import { toSettings } from './settings.js';

/**
 * A Kafka cluster for tests and demos, on free loopback ports. Its brokers and data do not outlive this process.
 *
 * @example
 * ```ts
 * await using cluster = await EmbeddedKafka.start({ topics: [{ name: 'orders' }] });
 * const kafka = new Kafka({ bootstrapServers: cluster.bootstrapServers });
 * ```
 */
export class EmbeddedKafka implements AsyncDisposable {
  /** The engine that runs the cluster. */
  readonly engine: EmbeddedEngine;
  /** The address of every broker's plaintext `INTERNAL` listener, as `host:port,host:port`. */
  readonly bootstrapServers: string;

  // These are #private fields, so that printing a cluster shows no key or password.
  readonly #engine: Engine;
  #stopped?: Promise<void>;

  private constructor(engine: Engine) {
    this.#engine = engine;
    this.engine = engine instanceof MemoryEngine ? 'memory' : 'apache';
    this.bootstrapServers = this.bootstrapServersOf(INTERNAL_LISTENER);
  }

  /**
   * Starts a cluster. Resolves once every broker accepts requests and the topics exist.
   *
   * @example
   * ```ts
   * const cluster = await EmbeddedKafka.start({ brokers: 3, topics: [{ name: 'orders', partitions: 6 }] });
   * const kafka = new Kafka({ bootstrapServers: cluster.bootstrapServers });
   *
   * // After the tests:
   * await kafka.close();
   * await cluster.stop();
   * ```
   */
  static async start(options: EmbeddedKafkaOptions = {}): Promise<EmbeddedKafka> {
    const settings = toSettings(options);
    return new EmbeddedKafka(
      await (options.engine === 'apache' ? ApacheEngine : MemoryEngine).start(settings),
    );
  }

  /**
   * Returns the addresses to which a listener is bound, as `host:port,host:port`. They may differ from the addresses
   * that it advertises.
   */
  bootstrapServersOf(listenerName: string): string {
    return [...this.addressesOf(listenerName).values()].map(formatAddress).join(',');
  }

  /** Returns the address to which one broker binds a listener. It stays the same across restarts. */
  addressOf(nodeId: number, listenerName: string = INTERNAL_LISTENER): BrokerAddress {
    const addresses = this.addressesOf(listenerName);
    const address = addresses.get(nodeId);
    if (address) return { ...address };

    const which = listenerName === INTERNAL_LISTENER ? '' : ` with the listener ${listenerName}`;
    throw new ConfigError(
      `There is no broker ${nodeId}${which}. Use one of ${[...addresses.keys()].join(', ')}.`,
    );
  }

  /**
   * Stops a broker abruptly, as `kill -9` does, and resolves once it has exited. On the Apache engine, the other
   * brokers notice some seconds later.
   *
   * @example
   * ```ts
   * await cluster.kill(2);
   * await producer.send({ topic: 'orders', value: 'sent while broker 2 is down' });
   * await cluster.restart(2);
   * ```
   */
  async kill(nodeId: number): Promise<void> {
    await this.engineFor(nodeId).kill(nodeId);
  }

  /** Shuts a broker down gracefully: the leadership of its partitions moves to other brokers, and then it exits. */
  async shutdown(nodeId: number): Promise<void> {
    await this.engineFor(nodeId).shutdown(nodeId);
  }

  /**
   * Starts a broker again with its data, and shuts it down first if it is running. Resolves once it accepts requests.
   */
  async restart(nodeId: number): Promise<void> {
    await this.engineFor(nodeId).restart(nodeId);
  }

  /**
   * Suspends a broker until `resume()`. Its connections stay open, but it sends no responses.
   *
   * @example
   * ```ts
   * await cluster.pause(1);
   * const sent = producer.send({ topic: 'orders', value: 'order-1' });
   *
   * await cluster.resume(1);
   * await sent;
   * ```
   */
  async pause(nodeId: number): Promise<void> {
    await this.engineFor(nodeId).pause(nodeId);
  }

  /** Resumes a paused broker. */
  async resume(nodeId: number): Promise<void> {
    await this.engineFor(nodeId).resume(nodeId);
  }

  /**
   * Makes a broker the leader of a partition. If the broker is not a replica, it replaces the current leader as one.
   * Only on the memory engine.
   *
   * @example
   * ```ts
   * await cluster.moveLeader({ topic: 'orders', partition: 0 }, 2);
   * ```
   */
  async moveLeader(partition: { topic: string; partition: number }, nodeId: number): Promise<void> {
    this.faultInjectorFor('moveLeader', nodeId).moveLeader(partition, nodeId);
  }

  /**
   * Makes a broker the coordinator of a group or a transactional id. Only on the memory engine.
   *
   * @example
   * ```ts
   * await cluster.moveCoordinator({ groupId: 'billing' }, 2);
   * ```
   */
  async moveCoordinator(of: Coordinated, nodeId: number): Promise<void> {
    this.faultInjectorFor('moveCoordinator', nodeId).moveCoordinator(of, nodeId);
  }

  /**
   * Makes the next request of an API fail with an error. The broker does not apply the request. Only on the memory
   * engine.
   *
   * @example
   * ```ts
   * const fault = cluster.failNext('Produce', 'NOT_ENOUGH_REPLICAS', { times: 2 });
   *
   * await producer.send({ topic: 'orders', value: 'order-1' }); // Succeeds on the third attempt.
   * console.log(fault.hits); // 2
   * ```
   */
  failNext(api: ApiName, error: BrokerErrorName, options: FaultOptions = {}): Fault {
    return this.faultInjectorFor('failNext').failNext(api, error, options);
  }

  /**
   * Delays the next request of an API. After the delay the broker applies it, even if the client has disconnected. Only
   * on the memory engine.
   *
   * @example
   * ```ts
   * const fault = cluster.delayNext('OffsetCommit', 2000);
   * await fault.spent; // A commit has reached the broker, and is being delayed.
   * ```
   */
  delayNext(api: ApiName, delayMs: number, options: FaultOptions = {}): Fault {
    return this.faultInjectorFor('delayNext').delayNext(api, delayMs, options);
  }

  /**
   * Applies the next request of an API, and then closes the connection without sending the response. The client cannot
   * know whether the request succeeded. Only on the memory engine.
   *
   * @example
   * ```ts
   * cluster.dropNextResponse('Produce');
   * await producer.send({ topic: 'orders', value: 'order-1' }); // The producer retries, and the record is stored once.
   * ```
   */
  dropNextResponse(api: ApiName, options: FaultOptions = {}): Fault {
    return this.faultInjectorFor('dropNextResponse').dropNextResponse(api, options);
  }

  /** Returns the text that a broker has logged so far. */
  async logOf(nodeId: number): Promise<string> {
    return this.engineFor(nodeId).logOf(nodeId);
  }

  /** Stops every broker and deletes its data. */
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

  private faultInjectorFor(method: string, nodeId = 1): FaultInjector {
    const engine = this.engineFor(nodeId);
    if (engine instanceof MemoryEngine) return engine.faultInjector;

    throw new ConfigError(`Real Kafka cannot do ${method} on cue. Start the cluster with engine: 'memory'.`);
  }

  /** Returns the engine. Throws if the cluster is stopped or has no such broker. */
  private engineFor(nodeId: number): Engine {
    if (this.#stopped) throw closedError('embedded cluster');

    this.addressOf(nodeId);
    return this.#engine;
  }
}

import { ConfigError } from '../../support/errors.js';
import { ErrorCode } from '../../protocol/error-codes.js';
import {
  anInteger,
  aString,
  checkOptions,
  describeValue,
  either,
  oneOf,
  required,
  type Rules,
  unknownName,
} from '../../support/options.js';
import type { BrokerErrorName, Coordinated, Fault, FaultOptions } from '../fault.js';
import type { MemoryBroker } from './cluster/memory-broker.js';
import type { MemoryCluster } from './cluster/memory-cluster.js';
import { HANDLERS } from './handlers/index.js';
import type { FaultEffect, PendingFaults } from './network/pending-faults.js';

/**
 * Implements the methods of `EmbeddedKafka` that only the memory engine has: moving leaders and coordinators, and
 * injecting faults into requests. It validates the user's arguments.
 */
export class FaultInjector {
  constructor(
    private readonly cluster: MemoryCluster,
    private readonly faults: PendingFaults,
  ) {}

  moveLeader(target: { topic: string; partition: number }, nodeId: number): void {
    checkOptions('cluster.moveLeader()', target, {
      topic: required(aString),
      partition: required(anInteger()),
    });

    const { topics } = this.cluster;
    const topic = topics.find({ name: target.topic });
    const names = (): string[] => [...topics].map(({ name }) => name);
    if (!topic) throw unknownName('There is no topic', target.topic, names());

    const partition = topic.partitions[target.partition];
    if (!partition) {
      throw new ConfigError(`Topic "${topic.name}" has partitions 0 to ${topic.partitions.length - 1} only.`);
    }

    partition.moveTo(this.aliveBroker(nodeId));
  }

  moveCoordinator(target: Coordinated, nodeId: number): void {
    checkOptions('cluster.moveCoordinator()', target, { groupId: aString, transactionalId: aString });

    const [entry, ...others] = Object.entries(target).filter(([, key]) => key !== undefined);
    if (!entry || others.length > 0) {
      throw new ConfigError('cluster.moveCoordinator() takes either a groupId or a transactionalId.');
    }

    const type = entry[0] === 'groupId' ? 'group' : 'transaction';
    this.cluster.coordinators.move(type, entry[1], this.aliveBroker(nodeId));
  }

  failNext(api: string, error: BrokerErrorName, options: FaultOptions): Fault {
    const names = Object.keys(ErrorCode).filter((name) => name !== 'NONE');
    if (!names.includes(error)) throw unknownName('Kafka has no error', String(error), names);

    return this.inject('failNext', api, { errorCode: ErrorCode[error] }, options);
  }

  delayNext(api: string, delayMs: number, options: FaultOptions): Fault {
    if (!anInteger().accepts(delayMs)) {
      throw new ConfigError(`A delay is a whole number of milliseconds, but got ${describeValue(delayMs)}.`);
    }

    return this.inject('delayNext', api, { delayMs }, options);
  }

  dropNextResponse(api: string, options: FaultOptions): Fault {
    return this.inject('dropNextResponse', api, { dropsResponse: true }, options);
  }

  private inject(method: string, api: string, effect: FaultEffect, options: FaultOptions): Fault {
    const supportedApis = [...HANDLERS.values()].map((handler) => handler.api.name);
    if (!supportedApis.includes(api)) {
      throw unknownName('The memory engine serves no API', String(api), supportedApis);
    }

    const rules: Rules<FaultOptions> = {
      nodeId: anInteger(1, this.cluster.brokers.length),
      clientId: aString,
      times: either(anInteger(1), oneOf(Infinity)),
    };

    checkOptions(`cluster.${method}()`, options, rules);
    return this.faults.add(api, effect, options);
  }

  private aliveBroker(nodeId: number): MemoryBroker {
    const broker = this.cluster.brokers[nodeId - 1]!;
    if (broker.isAlive) return broker;

    throw new ConfigError(`Broker ${nodeId} is down. Restart or resume it first, or choose another.`);
  }
}

import { randomBytes } from 'node:crypto';
import { Condition } from '../../../support/async.js';
import type { BrokerAddress } from '../../options.js';
import { Timers } from '../common/timers.js';
import type { BrokerConfig } from '../config/broker-config.js';
import { createGroupConfig, type GroupConfig } from '../config/group-config.js';
import { GroupCoordinator } from '../groups/group-coordinator.js';
import { TopicRegistry } from '../log/topic-registry.js';
import type { ShareEnvironment } from '../share/environment.js';
import { TransactionCoordinator } from '../transactions/transaction-coordinator.js';
import { CoordinatorLocator } from './coordinator-locator.js';
import type { MemoryBroker } from './memory-broker.js';

/** A broker as responses list it. */
export interface NodeEndpoint extends BrokerAddress {
  nodeId: number;
  rack: string | null;
}

/** The state of the whole cluster. All brokers share it, so no replica ever lags and no broker failure loses data. */
export class MemoryCluster implements ShareEnvironment {
  readonly id = randomBytes(16).toString('base64url');
  readonly timers = new Timers();
  /**
   * Notified by anything that may complete a waiting fetch: new records, a new leader, a deleted topic, released
   * records.
   */
  readonly changes = new Condition();

  readonly topics: TopicRegistry;
  readonly coordinators: CoordinatorLocator;
  readonly transactions: TransactionCoordinator;
  readonly groups: GroupCoordinator;

  private readonly groupConfigs = new Map<string, GroupConfig>();

  constructor(
    readonly brokers: readonly MemoryBroker[],
    readonly config: BrokerConfig,
  ) {
    this.topics = new TopicRegistry(brokers, config, this.changes);
    this.coordinators = new CoordinatorLocator(brokers);
    this.transactions = new TransactionCoordinator(config, this.timers);
    this.groups = new GroupCoordinator(this);
  }

  /** Returns a group's configs. They can be set before the group exists, and they remain after it is deleted. */
  groupConfig(groupId: string): GroupConfig {
    const config = this.groupConfigs.get(groupId) ?? createGroupConfig(this.config);

    this.groupConfigs.set(groupId, config);
    return config;
  }

  /** Returns the live brokers, with the addresses that they advertise on a listener. */
  endpoints(listenerName: string): NodeEndpoint[] {
    return this.brokers.flatMap((broker) => {
      const { nodeId, rack, isAlive } = broker;
      const address = broker.advertisedOn(listenerName);

      return isAlive && address ? [{ nodeId, rack, ...address }] : [];
    });
  }

  /** Marks a broker as up or down, and elects a leader for each partition that has no live one. */
  setAlive(broker: MemoryBroker, isAlive: boolean): void {
    broker.isAlive = isAlive;
    for (const topic of this.topics) for (const partition of topic.partitions) partition.ensureLiveLeader();
  }
}

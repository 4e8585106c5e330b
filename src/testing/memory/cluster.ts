import { randomBytes } from 'node:crypto';
import { Condition } from '../../support/async.js';
import type { BrokerAddress } from '../options.js';
import type { Broker } from './broker.js';
import type { BrokerConfig } from './config/broker-config.js';
import { createGroupConfig, type GroupConfig } from './config/group-config.js';
import { Coordinators } from './coordinators.js';
import { Groups } from './groups/groups.js';
import { Topics } from './log/topics.js';
import { Timers } from './timers.js';
import { Transactions } from './transactions.js';

export interface Endpoint extends BrokerAddress {
  nodeId: number;
  rack: string | null;
}

/** All that the brokers know. They share it, so no replica ever lags and no failure loses anything. */
export class Cluster {
  readonly id = randomBytes(16).toString('base64url');
  readonly timers = new Timers();
  /** Rung by whatever may end a long poll: new records, a new leader, a deleted topic, released records. */
  readonly changes = new Condition();

  readonly topics: Topics;
  readonly coordinators: Coordinators;
  readonly transactions: Transactions;
  readonly groups: Groups;

  private readonly groupConfigs = new Map<string, GroupConfig>();

  constructor(
    readonly brokers: readonly Broker[],
    readonly config: BrokerConfig,
  ) {
    this.topics = new Topics(brokers, config, this.changes);
    this.coordinators = new Coordinators(brokers);
    this.transactions = new Transactions(config, this.timers);
    this.groups = new Groups(this);
  }

  /** A group has configs before it exists, and after it is deleted. */
  groupConfig(groupId: string): GroupConfig {
    const config = this.groupConfigs.get(groupId) ?? createGroupConfig(this.config);

    this.groupConfigs.set(groupId, config);
    return config;
  }

  /** The brokers as a client of one listener is told of them. */
  endpoints(listenerName: string): Endpoint[] {
    return this.brokers.flatMap((broker) => {
      const { nodeId, rack, isAlive } = broker;
      const address = broker.advertisedOn(listenerName);

      return isAlive && address ? [{ nodeId, rack, ...address }] : [];
    });
  }

  setAlive(broker: Broker, isAlive: boolean): void {
    broker.isAlive = isAlive;
    for (const topic of this.topics) for (const partition of topic.partitions) partition.keepLeaderAlive();
  }
}

import type { MemoryBroker } from './memory-broker.js';

export type CoordinatorType = 'group' | 'transaction';

/**
 * Records which broker is the coordinator of each group and transactional id. The groups and transactions themselves
 * are stored once for the cluster, so a change of coordinator loses no state.
 */
export class CoordinatorLocator {
  private readonly brokerByKey = new Map<string, MemoryBroker>();
  private nextBrokerIndex = 0;

  constructor(private readonly brokers: readonly MemoryBroker[]) {}

  /**
   * Returns the coordinator. If there is no live one, picks the next live broker, round-robin. Returns undefined if all
   * brokers are down.
   */
  coordinatorFor(type: CoordinatorType, key: string): MemoryBroker | undefined {
    const current = this.brokerByKey.get(`${type} ${key}`);
    if (current?.isAlive) return current;

    const alive = this.brokers.filter(({ isAlive }) => isAlive);
    const next = alive[this.nextBrokerIndex++ % alive.length];

    if (next) this.move(type, key, next);
    return next;
  }

  move(type: CoordinatorType, key: string, broker: MemoryBroker): void {
    this.brokerByKey.set(`${type} ${key}`, broker);
  }
}

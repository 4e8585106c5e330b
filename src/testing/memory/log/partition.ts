import type { Condition } from '../../../support/async.js';
import type { Broker } from '../broker.js';
import { Log } from './log.js';
import type { Topic } from './topics.js';

/** Who leads a log. Every replica that is alive is in sync. */
export class Partition {
  /** -1 while no replica is alive. */
  leaderId = -1;
  readonly log: Log;

  constructor(
    readonly topic: Topic,
    readonly index: number,
    public replicas: readonly Broker[],
    private readonly changes: Condition,
  ) {
    this.log = new Log(changes);
    this.leaderId = this.inSync[0]?.nodeId ?? -1;
  }

  get leaderEpoch(): number {
    return this.log.epoch;
  }

  get inSync(): Broker[] {
    return this.replicas.filter(({ isAlive }) => isAlive);
  }

  elect(leaderId: number): void {
    if (leaderId === this.leaderId) return;

    this.leaderId = leaderId;
    this.log.startEpoch();
    this.changes.notifyAll();
  }

  /** A broker that is no replica takes the place of the leader, as in a reassignment. */
  moveTo(broker: Broker): void {
    if (!this.replicas.includes(broker)) {
      const leading = this.replicas.findIndex(({ nodeId }) => nodeId === this.leaderId);
      this.replicas = this.replicas.with(Math.max(leading, 0), broker);
    }

    this.elect(broker.nodeId);
  }

  keepLeaderAlive(): void {
    const { inSync } = this;
    if (!inSync.some(({ nodeId }) => nodeId === this.leaderId)) this.elect(inSync[0]?.nodeId ?? -1);
  }
}

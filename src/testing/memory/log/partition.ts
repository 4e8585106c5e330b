import type { Condition } from '../../../support/async.js';
import { PartitionLog } from './partition-log.js';
import type { Topic } from './topic-registry.js';

/** What a partition needs to know about a broker that hosts it. */
export interface Replica {
  readonly nodeId: number;
  readonly isAlive: boolean;
}

/** A partition's log, replicas and leader. The replicas share one log, so every live replica is in sync. */
export class Partition {
  /** -1 while no replica is alive. */
  leaderId = -1;
  readonly log: PartitionLog;

  constructor(
    readonly topic: Topic,
    readonly index: number,
    public replicas: readonly Replica[],
    private readonly changes: Condition,
  ) {
    this.log = new PartitionLog(changes);
    this.leaderId = this.inSyncReplicas[0]?.nodeId ?? -1;
  }

  get leaderEpoch(): number {
    return this.log.latestEpoch;
  }

  get inSyncReplicas(): Replica[] {
    return this.replicas.filter(({ isAlive }) => isAlive);
  }

  setLeader(leaderId: number): void {
    if (leaderId === this.leaderId) return;

    this.leaderId = leaderId;
    this.log.startEpoch();
    this.changes.notifyAll();
  }

  /** Makes `broker` the leader. If it is not a replica, it replaces the current leader as one, as in a reassignment. */
  moveTo(broker: Replica): void {
    if (!this.replicas.includes(broker)) {
      const leading = this.replicas.findIndex(({ nodeId }) => nodeId === this.leaderId);
      this.replicas = this.replicas.with(Math.max(leading, 0), broker);
    }

    this.setLeader(broker.nodeId);
  }

  ensureLiveLeader(): void {
    const { inSyncReplicas } = this;
    if (!inSyncReplicas.some(({ nodeId }) => nodeId === this.leaderId)) {
      this.setLeader(inSyncReplicas[0]?.nodeId ?? -1);
    }
  }
}

import type { KafkaError } from '../../support/errors.js';
import { ignore } from '../../support/async.js';
import type { PartitionQueue } from './partition-queue.js';
import { Sender, type SenderContext } from './sender.js';

/** Assigns each partition queue that has batches to the `Sender` for its leader, and tracks those without a leader. */
export class LeaderRouter {
  private readonly senders = new Map<number, Sender>();
  private readonly senderByQueue = new WeakMap<PartitionQueue, Sender>();
  private readonly leaderless = new Set<PartitionQueue>();

  constructor(private readonly context: SenderContext) {}

  get isWaitingForLeaders(): boolean {
    return [...this.leaderless].some((queue) => queue.batches.length > 0);
  }

  hasBatchOlderThan(ms: number): boolean {
    const now = performance.now();
    return this.queues().some(({ batches: [first] }) => first && now - first.createdAt > ms);
  }

  /** Every queue that may have batches. */
  queues(): PartitionQueue[] {
    return [...this.leaderless, ...[...this.senders.values()].flatMap((sender) => [...sender.queues])];
  }

  wake(queue: PartitionQueue): void {
    const sender = this.senderByQueue.get(queue);
    if (sender?.queues.has(queue)) return sender.wake();
    if (this.leaderless.has(queue) && queue.batches.length > 1) return;

    // `route` returns an error if there is no leader. The metadata may be stale, so refresh it before failing records.
    if (this.route(queue)) this.context.cluster.metadata.refresh([queue.topic]).catch(ignore);
  }

  wakeAll(): void {
    for (const sender of this.senders.values()) sender.wake();
  }

  /** Reassigns all queues after a metadata update. */
  reroute(): void {
    for (const queue of this.queues()) {
      const error = queue.batches.length > 0 ? this.route(queue) : void this.leaderless.delete(queue);
      if (error && !error.retriable) queue.failWhere(() => true, error);
    }
  }

  onMetadataFailure(error: KafkaError): void {
    for (const queue of this.leaderless) {
      if (error.retriable) queue.lastError = error;
      else queue.failWhere(() => true, error);
    }
  }

  stop(): void {
    for (const sender of this.senders.values()) sender.stop();
    this.leaderless.clear();
  }

  /** Assigns the queue to its leader's sender. If there is no leader, returns the error that says why. */
  private route(queue: PartitionQueue): KafkaError | undefined {
    const leader = this.context.cluster.leaderOf(queue, `write to ${queue.topic}-${queue.partition}`);
    const sender = typeof leader === 'number' ? this.senderTo(leader) : undefined;
    const previous = this.senderByQueue.get(queue);

    if (previous !== sender) {
      previous?.queues.delete(queue);
      queue.onLeaderChange();
    }

    if (!sender) {
      this.senderByQueue.delete(queue);
      this.leaderless.add(queue);
      return (queue.lastError = leader as KafkaError);
    }

    this.leaderless.delete(queue);
    this.senderByQueue.set(queue, sender);
    sender.queues.add(queue);
    sender.wake();
    return undefined;
  }

  private senderTo(nodeId: number): Sender {
    const sender = this.senders.get(nodeId) ?? new Sender(nodeId, this.context);
    this.senders.set(nodeId, sender);
    return sender;
  }
}

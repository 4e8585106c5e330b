import { keyOf, type TopicIdPartition } from './acknowledgements.js';

/** Tracks which partitions a share session should read, and which of them it has fetched. Keys come from `keyOf`. */
export class SessionPartitions {
  /** The assigned partitions that the session's broker leads. */
  wanted = new Map<string, TopicIdPartition>();
  /** The partitions that the broker has in the session. */
  opened = new Map<string, TopicIdPartition>();

  /** The partitions that have been fetched without a retriable error. */
  private readonly fetched = new Set<string>();
  private readonly retryAt = new Map<string, number>();

  /** The wanted partitions that are not backing off. */
  due(now: number): Map<string, TopicIdPartition> {
    return new Map([...this.wanted].filter(([key]) => (this.retryAt.get(key) ?? 0) <= now));
  }

  /** When the next back-off ends. Infinity if there is none. */
  nextRetryAt(now: number): number {
    return Math.min(...[...this.retryAt.values()].filter((until) => until > now));
  }

  areFetched(partitions = this.wanted): boolean {
    return [...partitions.keys()].every((key) => this.fetched.has(key));
  }

  onFetched(partitions: Map<string, TopicIdPartition>): void {
    this.opened = partitions;
    for (const key of partitions.keys()) this.fetched.add(key);
  }

  markUnfetched(target: TopicIdPartition): void {
    this.fetched.delete(keyOf(target));
  }

  backOff(target: TopicIdPartition, delayMs: number): void {
    this.retryAt.set(keyOf(target), performance.now() + delayMs);
  }

  onSessionLost(): void {
    this.opened = new Map();
    this.fetched.clear();
  }
}

import { ErrorCode } from '../../protocol/error-codes.js';
import type { KafkaError } from '../../support/errors.js';
import type { Topology } from '../cluster/topology.js';
import type { Backlog } from './backlog.js';
import type { TopicQueues } from './topic-queues.js';

/** A producer's state for one topic. */
export interface ProducerTopic {
  readonly partitions: TopicQueues;
  readonly backlog: Backlog;
  /** When it last had records, as a `performance.now()` value. */
  usedAt: number;
  /** The value of `KnownTopics.metadataUpdates` when its partitions were last counted. */
  countedAt: number;
  /** The latest error that kept its metadata from arriving. */
  lastError?: KafkaError;
}

/**
 * The topics that a producer has recently sent to. A topic's partition count is updated lazily, when the topic is used,
 * so that a metadata update costs the same however many topics there are.
 */
export class KnownTopics {
  /** The topics whose metadata has not arrived yet. */
  readonly unresolved = new Set<ProducerTopic>();

  private readonly byName = new Map<string, ProducerTopic>();
  private metadataUpdates = 0;
  /** No topic becomes idle before this. */
  private firstIdleAt = 0;

  constructor(
    private readonly topology: Topology,
    private readonly maxIdleMs: number,
  ) {}

  get size(): number {
    return this.byName.size;
  }

  names(): Iterable<string> {
    return this.byName.keys();
  }

  get(name: string): ProducerTopic | undefined {
    return this.byName.get(name);
  }

  add(partitions: TopicQueues, backlog: Backlog): ProducerTopic {
    const topic = { partitions, backlog, usedAt: performance.now(), countedAt: this.metadataUpdates };

    this.byName.set(partitions.name, topic);
    this.unresolved.add(topic);
    return topic;
  }

  onMetadataUpdate(): void {
    this.metadataUpdates++;
  }

  /** Brings the topic's `partitionCount` up to date. */
  countPartitions(topic: ProducerTopic): void {
    if (topic.countedAt === this.metadataUpdates) return;
    topic.countedAt = this.metadataUpdates;

    const state = this.topology.topics.get(topic.partitions.name);
    if (state?.errorCode !== ErrorCode.NONE || state.partitions.length === 0) return;

    topic.partitions.partitionCount = state.partitions.length;
    this.unresolved.delete(topic);
  }

  forgetIdle(): void {
    const now = performance.now();
    if (now < this.firstIdleAt) return;

    this.firstIdleAt = now + this.maxIdleMs;

    for (const topic of this.byName.values()) {
      const idleAt = topic.usedAt + this.maxIdleMs;

      if (idleAt > now) this.firstIdleAt = Math.min(this.firstIdleAt, idleAt);
      else if (!topic.backlog.first && topic.partitions.tryRetire()) this.forget(topic);
    }
  }

  forget(topic: ProducerTopic): void {
    this.byName.delete(topic.partitions.name);
    this.unresolved.delete(topic);
  }

  clear(): void {
    this.byName.clear();
    this.unresolved.clear();
  }
}

/** Whether the first record in the topic's backlog needs only buffer memory to go into a batch. */
export function isReadyForBatch({ partitions, backlog: { first } }: ProducerTopic): boolean {
  return partitions.partitionCount > 0 && first?.record !== undefined && !first.awaitsMetadata;
}

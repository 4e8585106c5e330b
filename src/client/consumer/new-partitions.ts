import { ErrorCode } from '../../protocol/error-codes.js';
import { ignore } from '../../support/async.js';
import type { Cluster } from '../cluster/cluster.js';
import type { TopicState } from '../cluster/topology.js';
import type { CommittedOffset } from '../group/types.js';
import { groupBy, type TopicPartition } from '../common/topic-partition.js';
import type { ReadSettings } from './options.js';
import type { Subscription } from './subscription.js';

const METADATA_PREFIX = 'klamm:partitions=';

/** The error codes for a topic that does not exist, or that the broker is just creating. */
const MISSING_TOPIC_CODES: readonly number[] = [
  ErrorCode.UNKNOWN_TOPIC_OR_PARTITION,
  ErrorCode.LEADER_NOT_AVAILABLE,
];

/** Whether commit metadata begins with what `NewPartitions.metadataFor` returns. */
export function isPartitionCount(metadata: string): boolean {
  return metadata.startsWith(METADATA_PREFIX);
}

/**
 * Detects the partitions that were added since the group began to read. `autoOffsetReset: 'latest'` must not skip their
 * records.
 *
 * A missing committed offset is no proof, since other clients commit none for a quiet partition. The proof is a lower
 * partition count, which this member either saw itself or finds in the metadata of the group's commits.
 */
export class NewPartitions {
  /** The lowest partition count that each topic is known to have had. */
  private readonly lowestCounts = new Map<string, number>();
  private readonly ids = new Map<string, string>();
  /** For a pattern subscription: the topics that the cluster had at the start. */
  private topicsAtStart: ReadonlySet<string> | undefined;
  private isListing = false;

  constructor(
    private readonly cluster: Cluster,
    private readonly settings: ReadSettings,
    private readonly subscription: Subscription,
  ) {}

  has({ topic, partition }: TopicPartition): boolean {
    return partition >= this.countOf(topic);
  }

  /** The commit metadata that passes the partition count on to later members. */
  metadataFor(topic: string): string {
    const count = this.countOf(topic);
    return this.isNeeded && count < Infinity ? METADATA_PREFIX + count : '';
  }

  onMetadata(): void {
    const { topology, metadata } = this.cluster;
    const { named, localPattern, remotePattern } = this.subscription;

    for (const name of named) this.observe(topology.topics.get(name));
    if (this.topicsAtStart || this.isListing || !this.isNeeded) return;

    if (localPattern) {
      this.onListed(topology.topics);
    } else if (remotePattern !== undefined) {
      this.isListing = true;
      void metadata
        .refresh('all')
        .then(({ topics }) => this.onListed(topics), ignore)
        .finally(() => (this.isListing = false));
    }
  }

  onCommitted(offsets: Iterable<CommittedOffset>): void {
    for (const { topic, metadata } of offsets) {
      const count = isPartitionCount(metadata) && /^\d+/.exec(metadata.slice(METADATA_PREFIX.length));
      if (count) this.lowerCountTo(topic, Number(count[0]));
    }
  }

  /**
   * Takes partitions that have no committed offset. Returns the lower-numbered partitions of their topics, whose commit
   * metadata may prove that the given ones are new.
   */
  partitionsToCheck(partitions: readonly TopicPartition[]): TopicPartition[] {
    const uncertain = this.isNeeded ? partitions.filter((partition) => !this.has(partition)) : [];

    return [...groupBy(uncertain, ({ topic }) => topic)].flatMap(([topic, entries]) => {
      const length = entries.reduce((highest, { partition }) => Math.max(highest, partition), 0);
      return Array.from({ length }, (_, partition) => ({ topic, partition }));
    });
  }

  private get isNeeded(): boolean {
    return this.settings.autoOffsetReset === 'latest';
  }

  private countOf(topic: string): number {
    return this.topicsAtStart?.has(topic) === false ? 0 : (this.lowestCounts.get(topic) ?? Infinity);
  }

  private onListed(topics: ReadonlyMap<string, TopicState>): void {
    this.topicsAtStart = new Set(topics.keys());
    for (const state of topics.values()) this.observe(state);
  }

  private observe(state: TopicState | undefined): void {
    if (!state) return;
    const { name, id, errorCode, partitions } = state;

    if (errorCode === ErrorCode.NONE) {
      const isRecreated = (this.ids.get(name) ?? id) !== id;
      this.ids.set(name, id);
      this.lowerCountTo(name, isRecreated ? 0 : partitions.length);
    } else if (MISSING_TOPIC_CODES.includes(errorCode) && !this.lowestCounts.has(name)) {
      this.lowerCountTo(name, 0);
    }
  }

  private lowerCountTo(topic: string, count: number): void {
    this.lowestCounts.set(topic, Math.min(count, this.lowestCounts.get(topic) ?? Infinity));
  }
}

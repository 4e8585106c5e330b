import { messageOf } from '../../support/errors.js';
import { ignore } from '../../support/async.js';
import type { Cluster } from '../cluster/cluster.js';
import { EARLIEST } from '../cluster/list-offsets.js';
import { publishRebalance } from '../group/rebalance-event.js';
import { labelOf, type TopicPartition } from '../common/topic-partition.js';
import type { Assignment } from './assignment.js';
import type { Cursor } from './cursor.js';
import type { FeedOwner } from './feed-owner.js';
import type { FetchManager } from './fetch-manager.js';
import type { NewPartitions } from './new-partitions.js';
import type { ReadSettings } from './options.js';
import type { SelectedPartition } from './partition-selection.js';
import { isFromEnd } from './start-offset.js';

export interface RebalancerContext {
  readonly cluster: Cluster;
  readonly settings: ReadSettings;
  readonly assignment: Assignment;
  readonly fetchers: FetchManager;
  readonly feedOwner: FeedOwner;
  readonly newPartitions: NewPartitions;
  /** Called after the assignment hook has run, and before any record is delivered. */
  beforeReading(cursors: readonly Cursor[]): Promise<void>;
  commitLast(cursors: readonly Cursor[]): Promise<void>;
  onChange(): void;
}

/**
 * Applies changes of assignment to the cursors. It orders the hooks, the last commit and the removal so that no record
 * is lost or processed by two members.
 */
export class Rebalancer {
  private unreportedLoss: Cursor[] = [];

  constructor(private readonly context: RebalancerContext) {}

  async assign(partitions: readonly (TopicPartition & Partial<SelectedPartition>)[]): Promise<void> {
    const { cluster, assignment, fetchers, feedOwner } = this.context;
    const cursors = partitions.map((partition) => assignment.add(partition, this.startOf(partition)));

    assignment.onAssigned(this.context.settings.topicPartitions !== undefined);
    for (const cursor of cursors) fetchers.reroute(cursor);

    if (cursors.length > 0) {
      cluster.log.info(`Assigned ${describe(cursors)}.`);
      publishRebalance(this.context.settings, 'assigned', cursors);
      if (fetchers.isWaitingForLeaders)
        cluster.metadata.refresh(cursors.map(({ topic }) => topic)).catch(ignore);

      await feedOwner.onAssigned(cursors);
      await this.context.beforeReading(cursors);
      assignment.setStage(
        cursors.filter(({ stage }) => stage === 'assigning'),
        'active',
      );
    }

    this.context.onChange();
  }

  async revoke(partitions: readonly TopicPartition[]): Promise<void> {
    const { cluster, assignment, feedOwner } = this.context;
    const cursors = partitions.flatMap((partition) => assignment.cursors.get(labelOf(partition)) ?? []);
    if (cursors.length === 0) return;

    assignment.setStage(cursors, 'revoking');
    await feedOwner.onRevoking(cursors);

    const stillAssigned = (): Cursor[] => cursors.filter(({ stage }) => stage !== 'removed');

    await this.context.commitLast(stillAssigned()).catch((error: unknown) => {
      cluster.log.warn(
        `Finished records of ${describe(cursors)} will be delivered again. ${messageOf(error)}`,
      );
    });

    this.drop(stillAssigned(), 'revoked');
  }

  /**
   * Drops all partitions at once, without a commit. The hook runs later, in `reportLoss`, so that hooks never overlap.
   */
  loseAll(): void {
    const cursors = this.context.assignment.all();

    this.unreportedLoss.push(...cursors);
    this.drop(cursors, 'lost');
  }

  async reportLoss(): Promise<void> {
    const cursors = this.unreportedLoss;
    this.unreportedLoss = [];

    if (cursors.length > 0) await this.context.feedOwner.onLost(cursors);
  }

  /** A start at the end is meant to skip old records. A new partition has none, so it is read from its beginning. */
  private startOf(partition: TopicPartition & Partial<SelectedPartition>): SelectedPartition['start'] {
    const { start } = partition;

    return isFromEnd(start) && this.context.newPartitions.has(partition)
      ? { kind: 'time', timestamp: EARLIEST }
      : start;
  }

  private drop(cursors: readonly Cursor[], how: 'revoked' | 'lost'): void {
    const { cluster, settings, assignment, fetchers, feedOwner } = this.context;
    if (cursors.length === 0) return;

    // Under KIP-848 a partition is revoked only when it moves to another member. A classic member may get it back.
    assignment.remove(
      cursors,
      how === 'lost' ? 'lost' : settings.groupProtocol === 'classic' ? 'rejoining' : 'moved',
    );

    for (const cursor of cursors) {
      fetchers.remove(cursor);
      cursor.discardBuffered();
    }

    cluster.log.info(`${how === 'lost' ? 'Lost' : 'Handed over'} ${describe(cursors)}.`);
    publishRebalance(this.context.settings, how, cursors);
    feedOwner.onRemoved(cursors, how);
    this.context.onChange();
  }
}

function describe(cursors: readonly Cursor[]): string {
  const shown = cursors.slice(0, 10).map(({ label }) => label);
  return cursors.length > shown.length
    ? `${shown.join(', ')} and ${cursors.length - shown.length} more`
    : shown.join(', ');
}

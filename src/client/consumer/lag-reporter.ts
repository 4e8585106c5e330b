import { KafkaError } from '../../support/errors.js';
import { channels, lagRequests } from '../../support/channels.js';
import type { LagEvent } from '../../support/diagnostic-events.js';
import type { Cluster } from '../cluster/cluster.js';
import { LATEST, listOffsets } from '../cluster/list-offsets.js';
import type { ConnectionPool } from '../cluster/pool.js';
import { groupBy } from '../common/topic-partition.js';
import type { Assignment } from './assignment.js';
import type { Cursor } from './cursor.js';
import type { FeedOwner } from './feed-owner.js';
import type { ReadSettings } from './options.js';

const INTERVAL_MS = 5000;

export interface LagContext {
  readonly cluster: Cluster;
  readonly pool: ConnectionPool;
  readonly settings: ReadSettings;
  readonly assignment: Assignment;
  readonly feedOwner: FeedOwner;
}

/** Publishes a feed's lag on the diagnostics channel. It sends no requests while the channel has no subscribers. */
export class LagReporter {
  private timer: NodeJS.Timeout | undefined;
  private isInFlight = false;

  constructor(private readonly context: LagContext) {}

  start(): void {
    lagRequests.subscribe(this.onLagRequest);
    this.timer = setInterval(() => void this.report(), INTERVAL_MS).unref();
  }

  stop(): void {
    lagRequests.unsubscribe(this.onLagRequest);
    clearInterval(this.timer);
  }

  /**
   * The metrics gauge asks for the current lag by publishing an array on `lagRequests`, to which each feed adds its
   * own.
   */
  private readonly onLagRequest = (events: LagEvent[]): void => void events.push(this.measure());

  private async report(): Promise<void> {
    if (!channels.lag.hasSubscribers || this.isInFlight) return;

    const { cluster, assignment } = this.context;
    const byLeader = groupBy(assignment.all(), (cursor) => cluster.topology.partition(cursor)?.leader ?? -1);

    // If a leader is unreachable, its partitions keep the high watermarks that were last seen.
    this.isInFlight = true;
    await Promise.allSettled(
      Array.from(byLeader, ([nodeId, cursors]) => this.refreshHighWatermarks(nodeId, cursors)),
    );
    this.isInFlight = false;

    const event = this.measure();
    if (event.partitions.length > 0) channels.lag.publish(event);
  }

  /**
   * A partition that is paused, or whose buffer is full, is not fetched. Only ListOffsets can then show its lag
   * growing.
   */
  private async refreshHighWatermarks(nodeId: number, cursors: readonly Cursor[]): Promise<void> {
    const { cluster, pool } = this.context;
    if (!cluster.topology.brokers.has(nodeId)) return;

    const queries = cursors.map(({ topic, partition }) => ({ topic, partition, timestamp: LATEST }));
    const ends = await listOffsets({ cluster, pool, nodeId }, queries, 'read_uncommitted');

    for (const [at, end] of ends.entries())
      if (!(end instanceof KafkaError)) cursors[at]!.highWatermark = end.offset;
  }

  private measure(): LagEvent {
    const { settings, assignment, feedOwner } = this.context;

    const partitions = assignment.all().flatMap((cursor) => {
      const { topic, partition, highWatermark } = cursor;
      const offset = (feedOwner.firstUnfinished(cursor) ?? cursor.position)?.offset;
      if (offset === undefined || highWatermark < 0n) return [];

      return [{ topic, partition, offset, highWatermark, lag: Math.max(0, Number(highWatermark - offset)) }];
    });

    return { clientId: settings.clientId, groupId: settings.groupId, partitions };
  }
}

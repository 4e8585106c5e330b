import { checkTopicPartition, labelOf, type TopicPartition } from '../common/topic-partition.js';
import { UNKNOWN_EPOCH } from '../cluster/topology.js';
import { Cursor, type CursorHost } from './cursor.js';
import { notAssigned } from './errors.js';
import { checkFilter, PartitionValues, type PartitionFilter } from './partition-values.js';
import { PauseState, type PauseTarget } from './pause-state.js';
import { isFromEnd, toDestination, type PositionLookup, type StartOffset } from './start-offset.js';

/**
 * The argument of `seek`. It names one partition, all partitions of a topic, or without `topic` all assigned
 * partitions.
 */
export interface SeekTarget extends Partial<PartitionFilter> {
  /** Where to continue reading. */
  readonly offset: StartOffset;
}

type SeekDestination = bigint | PositionLookup;

/** A consumer's cursors. It also keeps the pauses and seeks for partitions that are not assigned at the moment. */
export class Assignment {
  /** By partition label. */
  readonly cursors = new Map<string, Cursor>();
  /** Whether there has been an assignment yet, even an empty one. */
  hasAssignment = false;
  /** The seeks from before the first assignment that named a topic or partition which it did not include. */
  missedSeeks: readonly PartitionFilter[] = [];

  private readonly byTopic = new Map<string, Set<Cursor>>();
  private readonly pauses = new PauseState();
  private earlySeeks = new PartitionValues<SeekDestination>();
  /** Revoked partitions that the next assignment may bring back, each with the seek to apply if it does. */
  private readonly revoked = new Map<string, TopicPartition & { destination: SeekDestination | undefined }>();

  constructor(private readonly host: CursorHost) {}

  /**
   * Whether a seek is waiting for the consumer's first partitions. It also waits through assignments that are empty.
   */
  get hasEarlySeeks(): boolean {
    return this.cursors.size === 0 && !this.earlySeeks.isEmpty;
  }

  /**
   * Whether a seek is waiting for the first assignment, or for the end of a rebalance that has revoked every partition.
   */
  get hasWaitingSeeks(): boolean {
    if (!this.hasAssignment) return this.hasEarlySeeks;
    return (
      this.cursors.size === 0 &&
      [...this.revoked.values()].some(({ destination }) => destination !== undefined)
    );
  }

  all(): Cursor[] {
    return [...this.cursors.values()];
  }

  /** Returns the partition's cursor, or throws NOT_ASSIGNED. `action` completes "Could not … orders-3". */
  require(target: TopicPartition, action: string): Cursor {
    checkTopicPartition(target);

    const cursor = this.cursors.get(labelOf(target));
    if (!cursor) throw notAssigned(action, target);
    return cursor;
  }

  add({ topic, partition }: TopicPartition, start: SeekDestination | undefined): Cursor {
    const cursor = new Cursor(topic, partition, this.host);
    const destination = this.earlySeeks.get(cursor) ?? this.revoked.get(cursor.label)?.destination ?? start;

    this.cursors.set(cursor.label, cursor);
    this.byTopic.set(topic, (this.byTopic.get(topic) ?? new Set<Cursor>()).add(cursor));
    this.updateIsOpen(cursor);
    if (destination !== undefined) seek(cursor, destination);

    return cursor;
  }

  /**
   * Call after the new cursors are added. With manual assignment no other member reads a missing topic, so a seek in it
   * can wait until the topic exists.
   */
  onAssigned(isManualAssignment: boolean): void {
    this.hasAssignment = true;
    this.revoked.clear();
    if (this.cursors.size === 0) return;

    const unmatched = [...this.earlySeeks.named()].filter(([filter]) => this.matching(filter).length === 0);
    const missed: PartitionFilter[] = [];
    this.earlySeeks = new PartitionValues();

    for (const [filter, destination] of unmatched) {
      const mayWait = isManualAssignment && !this.byTopic.has(filter.topic) && !isFromEnd(destination);

      if (mayWait) this.earlySeeks.set(filter, destination);
      else missed.push(filter);
    }

    this.missedSeeks = missed;
  }

  /**
   * Removes cursors. If a classic member is `rejoining`, it gets its next assignment before another member can have
   * read these partitions. So a seek that has not been committed still applies to the partitions that it gets back.
   */
  remove(cursors: readonly Cursor[], why: 'rejoining' | 'lost' | 'moved'): void {
    for (const { topic, partition, label, commitState, lookup } of why === 'moved' ? [] : cursors) {
      const keepsSeek = why === 'rejoining' && commitState.uncommittedSeek && !commitState.isLocked;
      const destination = keepsSeek ? (commitState.checkpoint?.offset ?? lookup) : undefined;
      this.revoked.set(label, { topic, partition, destination });
    }

    this.setStage(cursors, 'removed');

    for (const cursor of cursors) {
      const siblings = this.byTopic.get(cursor.topic);

      this.cursors.delete(cursor.label);
      if (siblings?.delete(cursor) && siblings.size === 0) this.byTopic.delete(cursor.topic);
    }
  }

  setStage(cursors: readonly Cursor[], stage: Cursor['stage']): void {
    for (const cursor of cursors) {
      if (cursor.stage === 'removed') continue;

      cursor.stage = stage;
      this.updateIsOpen(cursor);
    }
  }

  /**
   * Before the first assignment, and during a rebalance, the seek is kept until the partitions are assigned. A cursor
   * for which `isDeferred` returns true is left alone.
   */
  seek(target: SeekTarget, isDeferred?: (cursor: Cursor, offset: bigint | undefined) => boolean): void {
    const destination = toDestination(target?.offset);
    const offset = typeof destination === 'bigint' ? destination : undefined;

    const isAll = target.topic === undefined && target.partition === undefined;
    const filter = isAll ? undefined : checkFilter(target as PartitionFilter);

    const move = (cursor: Cursor): void => {
      if (!isDeferred?.(cursor, offset)) seek(cursor, destination);
    };

    if (!this.hasAssignment) this.earlySeeks.set(filter, destination);
    else if (filter?.partition !== undefined) return move(this.require(filter as TopicPartition, 'seek in'));

    for (const cursor of this.matching(filter)) move(cursor);
    for (const entry of this.revoked.values()) if (matches(filter, entry)) entry.destination = destination;
  }

  setPaused(target: PauseTarget | null, isPaused: boolean): void {
    for (const filter of this.pauses.set(target ?? undefined, isPaused))
      for (const cursor of this.matching(filter)) this.updateIsOpen(cursor);
  }

  private matching(filter: PartitionFilter | undefined): Cursor[] {
    if (!filter) return this.all();
    if (filter.partition === undefined) return [...(this.byTopic.get(filter.topic) ?? [])];

    const cursor = this.cursors.get(labelOf(filter as TopicPartition));
    return cursor ? [cursor] : [];
  }

  private updateIsOpen(cursor: Cursor): void {
    const wasOpen = cursor.isOpen;

    cursor.isPaused = this.pauses.isPaused(cursor);
    cursor.isOpen = cursor.stage === 'active' && !cursor.isPaused;
    if (cursor.isOpen === wasOpen) return;

    this.host.onFetchNeeded(cursor);
    if (cursor.isOpen) this.host.onReadable(cursor);
  }
}

function seek(cursor: Cursor, destination: SeekDestination): void {
  cursor.seek(
    typeof destination === 'bigint' ? { offset: destination, leaderEpoch: UNKNOWN_EPOCH } : destination,
  );
}

function matches(filter: PartitionFilter | undefined, { topic, partition }: TopicPartition): boolean {
  return !filter || (filter.topic === topic && (filter.partition ?? partition) === partition);
}

import type { Fetch } from '../../protocol/apis/index.js';
import type { RequestOf, ResponseOf } from '../../protocol/schema/index.js';
import type { Cursor } from './cursor.js';
import { CLOSING_EPOCH, nextEpoch, OPENING_EPOCH } from './session-epoch.js';

type FetchRequest = RequestOf<typeof Fetch>;
type TopicResponse = ResponseOf<typeof Fetch>['responses'][number];
type SessionFields = Pick<FetchRequest, 'sessionId' | 'sessionEpoch' | 'topics' | 'forgottenTopicsData'>;

const NO_SESSION = 0;

/** What the last request told the broker about one partition. */
export interface SessionEntry {
  readonly cursor: Cursor;
  readonly topicId: string;
  readonly version: number;
  readonly offset: bigint;
  readonly leaderEpoch: number;
  readonly maxBytes: number;
}

/**
 * An incremental fetch session (KIP-227). The broker remembers the partitions, so each request lists only what changed.
 */
export class FetchSession {
  private id = NO_SESSION;
  private epoch = OPENING_EPOCH;
  private usesIds = false;
  /** By partition label. */
  private entries = new Map<string, SessionEntry>();
  private readonly names = new Map<string, string>();

  /** The request fields that close the session. Undefined if there is no session. */
  get closeFields(): SessionFields | undefined {
    return this.id === NO_SESSION
      ? undefined
      : { sessionId: this.id, sessionEpoch: CLOSING_EPOCH, topics: [] };
  }

  /** The fields for the next request, which is to fetch exactly `cursors`. */
  prepare(
    cursors: readonly Cursor[],
    { usesIds, maxBytes }: { usesIds: boolean; maxBytes: number },
  ): SessionFields {
    const isRecreated = (cursor: Cursor): boolean =>
      (this.entries.get(cursor.label) ?? cursor).topicId !== cursor.topicId;

    if (usesIds !== this.usesIds || cursors.some(isRecreated)) this.restart();
    if (this.epoch === OPENING_EPOCH) this.forgetAll();

    const earlier = this.entries;
    const changed: SessionEntry[] = [];
    this.entries = new Map();
    this.usesIds = usesIds;

    for (const cursor of cursors) {
      let entry = earlier.get(cursor.label);

      if (!entry || !isCurrent(entry, cursor) || entry.maxBytes !== maxBytes) {
        const { topicId, version, fetchOffset: offset, validatedEpoch: leaderEpoch } = cursor;
        changed.push((entry = { cursor, topicId, version, offset, leaderEpoch, maxBytes }));
        this.names.set(topicId, cursor.topic);
      }

      earlier.delete(cursor.label);
      this.entries.set(cursor.label, entry);
    }

    return {
      sessionId: this.id,
      sessionEpoch: this.epoch,
      topics: groupConsecutive(changed, toFetchPartition),
      forgottenTopicsData: groupConsecutive([...earlier.values()], ({ cursor }) => cursor.partition),
    };
  }

  /** Returns the cursor for a partition of the response, unless it has moved since the request. */
  cursorFor(topic: TopicResponse, partition: number): Cursor | undefined {
    return cursorIfCurrent(this.entries.get(this.labelOf(topic, partition)));
  }

  /**
   * Returns the cursors that a full fetch asked for and its response lacks. Only an incremental response may omit
   * partitions.
   */
  omittedFrom(topics: readonly TopicResponse[]): Cursor[] {
    if (this.epoch !== OPENING_EPOCH) return [];

    const returned = new Set(
      topics.flatMap((topic) =>
        topic.partitions.map(({ partitionIndex }) => this.labelOf(topic, partitionIndex)),
      ),
    );

    return [...this.entries].flatMap(([label, entry]) =>
      returned.has(label) ? [] : (cursorIfCurrent(entry) ?? []),
    );
  }

  /**
   * Moves to the next epoch. A broker whose session cache is full returns no session id, and each request stays a full
   * fetch.
   */
  advance(sessionId: number): void {
    this.id = sessionId;
    this.epoch = sessionId === NO_SESSION ? OPENING_EPOCH : nextEpoch(this.epoch);
  }

  /** Makes the next request a full fetch. It keeps the id, which tells the broker to drop the old session. */
  restart(): void {
    this.epoch = OPENING_EPOCH;
  }

  private labelOf({ topic, topicId }: TopicResponse, partition: number): string {
    return `${topic || this.names.get(topicId)}-${partition}`;
  }

  private forgetAll(): void {
    this.entries.clear();
    this.names.clear();
  }
}

function cursorIfCurrent(entry: SessionEntry | undefined): Cursor | undefined {
  return entry && isCurrent(entry, entry.cursor) && !entry.cursor.isFetchStopped ? entry.cursor : undefined;
}

/**
 * Whether the cursor is still where the request left it. The leader epoch is compared too: a late response from the old
 * leader may hold records that the new leader lacks.
 */
function isCurrent(entry: SessionEntry, cursor: Cursor): boolean {
  return (
    entry.cursor === cursor &&
    entry.version === cursor.version &&
    entry.offset === cursor.fetchOffset &&
    entry.leaderEpoch === cursor.validatedEpoch
  );
}

function toFetchPartition(entry: SessionEntry): FetchRequest['topics'][number]['partitions'][number] {
  return {
    partition: entry.cursor.partition,
    currentLeaderEpoch: entry.leaderEpoch,
    fetchOffset: entry.offset,
    partitionMaxBytes: entry.maxBytes,
  };
}

/** Groups consecutive entries by topic. It keeps the order, because the broker fills its response in that order. */
function groupConsecutive<T>(
  entries: readonly SessionEntry[],
  toPartition: (entry: SessionEntry) => T,
): { topic: string; topicId: string; partitions: T[] }[] {
  const runs: { topic: string; topicId: string; partitions: T[] }[] = [];

  for (const entry of entries) {
    const { topic } = entry.cursor;
    if (runs.at(-1)?.topic !== topic) runs.push({ topic, topicId: entry.topicId, partitions: [] });
    runs.at(-1)!.partitions.push(toPartition(entry));
  }

  return runs;
}

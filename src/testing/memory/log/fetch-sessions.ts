/**
 * Incremental fetch sessions (KIP-227). The broker remembers which partitions a client fetches, so that requests and
 * responses need to list only those that changed.
 */
import type { Fetch } from '../../../protocol/apis/fetch.js';
import { throwApiError } from '../common/api-error.js';
import type { RequestData } from '../common/messages.js';

const MAX_SESSIONS = 1000;
const OPENING_EPOCH = 0;
const CLOSING_EPOCH = -1;

type FetchRequestData = RequestData<typeof Fetch>;
type FetchTopic = FetchRequestData['topics'][number];

/** A partition in a session, with the fetch parameters that the client last sent for it. */
export type CachedPartition = FetchTopic['partitions'][number] & {
  readonly name: string;
  readonly topicId: string;
  /** The high watermark and log start offset that the client last received, to detect a change. */
  lastSentOffsets?: string;
};

/** One client's session: its partitions in fetch order, and the epoch that its next request must have. */
export class CachedFetchSession {
  nextEpoch = 1;
  private readonly byKey = new Map<string, CachedPartition>();

  /** The id is 0 for a fetch outside any session. */
  constructor(readonly id: number) {}

  get partitions(): CachedPartition[] {
    return [...this.byKey.values()];
  }

  update({ topics, forgottenTopicsData }: FetchRequestData): this {
    for (const { topic: name, topicId, partitions } of topics) {
      for (const partition of partitions) {
        const key = keyOf(name, topicId, partition.partition);
        this.byKey.set(key, {
          ...partition,
          name,
          topicId,
          lastSentOffsets: this.byKey.get(key)?.lastSentOffsets,
        });
      }
    }

    for (const { topic, topicId, partitions } of forgottenTopicsData) {
      for (const partition of partitions) this.byKey.delete(keyOf(topic, topicId, partition));
    }
    return this;
  }

  /** Puts a partition last in the fetch order, so that one busy partition cannot fill every response. */
  moveToEnd(cached: CachedPartition): void {
    const key = keyOf(cached.name, cached.topicId, cached.partition);
    if (this.byKey.delete(key)) this.byKey.set(key, cached);
  }
}

/** One broker's fetch sessions. When it is full, a new session evicts the oldest. */
export class FetchSessionCache {
  private static lastId = 0;
  private readonly sessions = new Map<number, CachedFetchSession>();

  /** Opens, continues or closes a session, depending on the request's epoch, and applies the request's partitions. */
  sessionFor(request: FetchRequestData): CachedFetchSession {
    const { sessionId, sessionEpoch } = request;

    if (sessionEpoch === OPENING_EPOCH || sessionEpoch === CLOSING_EPOCH) {
      this.sessions.delete(sessionId);
      return (sessionEpoch === OPENING_EPOCH ? this.open() : new CachedFetchSession(0)).update(request);
    }

    const session = this.sessions.get(sessionId) ?? throwApiError('FETCH_SESSION_ID_NOT_FOUND');
    if (sessionEpoch !== session.nextEpoch) throwApiError('INVALID_FETCH_SESSION_EPOCH');

    session.nextEpoch++;
    return session.update(request);
  }

  private open(): CachedFetchSession {
    const session = new CachedFetchSession(++FetchSessionCache.lastId);
    const [oldest] = this.sessions.keys();

    if (this.sessions.size >= MAX_SESSIONS) this.sessions.delete(oldest!);
    this.sessions.set(session.id, session);
    return session;
  }
}

function keyOf(name: string, topicId: string, partition: number): string {
  return `${name} ${topicId} ${partition}`;
}

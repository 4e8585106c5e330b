import type { KafkaError } from '../../support/errors.js';
import type { ProgressSource } from './commit-metadata.js';
import type { Cursor, Position } from './cursor.js';

/**
 * The object that creates a `ConsumerFeed` and delivers its records to the application: a `ConsumerReader` for a
 * consumer, or a `ConsumerDispatcher` for a listener. The feed calls these methods.
 */
export interface FeedOwner {
  /** Whether the feed commits finished records on its own, such as when partitions are revoked. */
  readonly autoCommits: boolean;

  /** Whether the application is idle, and would take a record from any partition that had one. */
  readonly needsRecords: boolean;

  /** Set if the metadata of commits also describes the records above their offsets. */
  readonly progress?: ProgressSource | undefined;

  /** The oldest record of this cursor that was delivered and is not finished. */
  firstUnfinished(cursor: Cursor): Position | undefined;

  /** Whether the seek that is being made keeps the checkpoint, so that a failed transaction still rewinds to it. */
  keepsCheckpoint?(cursor: Cursor): boolean;

  /** For how many milliseconds the application has made no progress. `PollTimer` calls this periodically. */
  stalledFor(now: number): number;

  /** The cursor may have a record ready. */
  onReadable(cursor: Cursor): void;

  /** The cursors were assigned. Their records are delivered only after this resolves. */
  onAssigned(cursors: readonly Cursor[]): Promise<void>;

  /** The cursors are being revoked, and deliver no more records. The last commit is made when this resolves. */
  onRevoking(cursors: readonly Cursor[]): Promise<void>;

  /** The cursors were removed. `'lost'` means that the member was fenced, so there was no last commit. */
  onRemoved(cursors: readonly Cursor[], how: 'revoked' | 'lost'): void;

  /** Runs the hook for lost cursors. It is called some time after `onRemoved`, when no other hook is running. */
  onLost(cursors: readonly Cursor[]): Promise<void>;

  /** An error that concerns one topic or partition. The other partitions continue. */
  onError(error: KafkaError): void;

  /** The feed has stopped because of a non-retriable error. */
  onFatal(error: KafkaError): void;
}

import type { KafkaError } from '../../support/errors.js';
import type { Cursor, Position } from './cursor.js';

/** The part that hands a feed's records to the user: a consumer's loop, or a listener's dispatcher. */
export interface Delivery {
  /** Whether finished records are committed without being asked, as at a handover. */
  readonly commitsByItself: boolean;

  /** Whether it would take records now, if only some partition had them. */
  readonly isHungry: boolean;

  /** The oldest record of this cursor that was handed out and is not done. */
  firstUnfinished(cursor: Cursor): Position | undefined;

  /** Whether a failed transaction must still bring back the records before a seek that is being made. */
  keepsCheckpoint?(cursor: Cursor): boolean;

  /** How long the user's code has been holding things up. It is asked at intervals. */
  stalledFor(now: number): number;

  /** The cursor may have records. */
  onReadable(cursor: Cursor): void;

  /** The cursors open when this resolves. */
  onAssigned(cursors: readonly Cursor[]): Promise<void>;

  /** The cursors are closed. Resolves when work on them has ended, after which the last commit is made. */
  onRevoking(cursors: readonly Cursor[]): Promise<void>;

  /** The cursors are gone: `lost` if there was no handover. A lost one is reported at once. */
  onGone(cursors: readonly Cursor[], how: 'revoked' | 'lost'): void;

  /** Follows `onGone` for lost cursors, in the order of rebalances. */
  afterLoss(cursors: readonly Cursor[]): Promise<void>;

  /** An error of one topic or partition. The rest of the feed goes on. */
  onError(error: KafkaError): void;

  /** The feed cannot go on. */
  onFatal(error: KafkaError): void;
}

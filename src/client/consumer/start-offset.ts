import { ConfigError } from '../../support/errors.js';
import { describeValue, isObject } from '../../support/options.js';
import { EARLIEST, LATEST } from '../cluster/list-offsets.js';
import { toTimestamp } from '../common/timestamp.js';
import { toOffset } from '../common/topic-partition.js';

/**
 * A position in a partition: an offset, a negative number for that many offsets before the end, `'beginning'`, `'end'`,
 * or the first record at or after a time.
 */
export type StartOffset = bigint | number | 'beginning' | 'end' | { readonly timestamp: number | Date };

/**
 * A position that has to be looked up: the committed offset, an offset by time (which includes the beginning and the
 * end), or the offset that is `count` before the end.
 */
export type PositionLookup =
  | {
      readonly kind: 'committed';
      /**
       * Set after a transaction with an unknown outcome. Unless the committed offset equals `offered`, the cursor
       * rewinds to `before`.
       */
      readonly inDoubt?: { readonly offered: bigint; readonly before: bigint };
    }
  | {
      readonly kind: 'time';
      readonly timestamp: bigint;
      /** Set if `autoOffsetReset` caused the lookup: for lack of a committed offset, or for one out of range. */
      readonly cause?: 'reset' | { readonly outOfRange: bigint };
    }
  | { readonly kind: 'before-end'; readonly count: bigint };

export function toDestination(start: StartOffset): bigint | PositionLookup {
  if (start === 'beginning') return { kind: 'time', timestamp: EARLIEST };
  if (start === 'end') return { kind: 'time', timestamp: LATEST };
  if (isObject(start)) return { kind: 'time', timestamp: toTimestamp(start.timestamp) };

  if (typeof start !== 'bigint' && typeof start !== 'number') {
    throw new ConfigError(
      `A place in a partition is an offset such as 42n, 'beginning', 'end' or { timestamp }, but got ${describeValue(start)}.`,
    );
  }

  return start < 0 ? { kind: 'before-end', count: toOffset(-start) } : toOffset(start);
}

export function isFromEnd(destination: bigint | PositionLookup | undefined): boolean {
  return typeof destination === 'object' && (destination.kind !== 'time' || destination.timestamp === LATEST);
}

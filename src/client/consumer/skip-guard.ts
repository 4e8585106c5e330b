import type { KafkaError } from '../../support/errors.js';
import { isThenable } from '../../support/callbacks.js';
import { UNKNOWN_EPOCH } from '../cluster/topology.js';
import { labelOf } from '../common/topic-partition.js';
import type { Cursor } from './cursor.js';
import { UnreadableRecordError } from './errors.js';

/**
 * Keeps a seek past an unreadable record from skipping valid records too.
 *
 * By the time that the application seeks, a failed transaction or a rebalance may have rewound the partition. The seek
 * is then deferred until the cursor reaches the unreadable record again.
 */
export class SkipGuard {
  /** By partition label: the last error that the application was given, until it seeks elsewhere. */
  private readonly lastErrors = new Map<string, { readonly offset: bigint; readonly nextOffset: bigint }>();
  /** The deferred seeks, by partition label: for each unreadable offset, the offset to continue at. */
  private readonly deferredSeeks = new Map<string, Map<bigint, bigint>>();
  /** The errors for which an asynchronous `onError` is still running, as `topic-partition@offset`. */
  private readonly errorsBeingHandled = new Set<string>();

  /**
   * Returns true if the application need not see this error: `onError` is still running for it, or a deferred seek
   * covers it. That seek is made here.
   */
  isHandled(error: KafkaError, cursors: ReadonlyMap<string, Cursor>): boolean {
    if (!(error instanceof UnreadableRecordError)) return false;
    if (this.errorsBeingHandled.has(keyOf(error))) return true;

    const { offset, nextOffset } = error;
    const label = labelOf(error);
    const target = this.deferredSeeks.get(label)?.get(offset);

    if (target === undefined) this.lastErrors.set(label, { offset, nextOffset });
    else cursors.get(label)?.seek({ offset: target, leaderEpoch: UNKNOWN_EPOCH }, 'client', true);

    return target !== undefined;
  }

  /**
   * Remembers the error until `onError` has settled. A second call for the same record would seek again later, and
   * repeat the records after it.
   */
  trackHandler(error: KafkaError, result: unknown): unknown {
    if (!(error instanceof UnreadableRecordError) || !isThenable(result)) return result;

    const place = keyOf(error);
    this.errorsBeingHandled.add(place);
    return Promise.resolve(result).finally(() => this.errorsBeingHandled.delete(place));
  }

  /**
   * Defers the application's seek if necessary, and returns whether it did. `target` is undefined for a seek that needs
   * a lookup.
   */
  deferSeek({ label, position, commitState }: Cursor, target: bigint | undefined): boolean {
    const error = this.lastErrors.get(label);
    const isSkip = error && target !== undefined && target > error.offset && target <= error.nextOffset;

    if (!isSkip) {
      this.lastErrors.delete(label);
      this.deferredSeeks.delete(label);
      return false;
    }

    if (position && position.offset >= error.offset) return false;

    const checkpoint = commitState.checkpoint?.offset ?? -1n;
    const earlier = [...(this.deferredSeeks.get(label) ?? [])].filter(([offset]) => offset >= checkpoint);

    this.deferredSeeks.set(label, new Map(earlier).set(error.offset, target));
    return true;
  }
}

function keyOf(error: UnreadableRecordError): string {
  return `${labelOf(error)}@${error.offset}`;
}

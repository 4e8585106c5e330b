import type { KafkaError } from '../../support/errors.js';
import { isThenable } from '../../support/callbacks.js';
import { UNKNOWN_EPOCH } from '../cluster/topology.js';
import { labelOf } from '../common/topic-partition.js';
import type { Cursor } from './cursor.js';
import { UnreadableRecordError } from './errors.js';

/**
 * Keeps a seek past an unreadable record from skipping sound ones. By the time that it is made, a failed transaction
 * or a rebalance may have taken the partition back, and the seek then waits until that record is reached again.
 */
export class Skips {
  /** By partition label: the last error that the user was given, until a seek. */
  private readonly raised = new Map<string, { readonly offset: bigint; readonly nextOffset: bigint }>();
  /** By partition label, where to go on from each unreadable offset. */
  private readonly waiting = new Map<string, Map<bigint, bigint>>();
  /** The places of the errors that an asynchronous `onError` is still working on. */
  private readonly answering = new Set<string>();

  /** Tells whether this error is being answered, or a seek has answered it already. It makes that seek. */
  passes(error: KafkaError, cursors: ReadonlyMap<string, Cursor>): boolean {
    if (!(error instanceof UnreadableRecordError)) return false;
    if (this.answering.has(placeOf(error))) return true;

    const { offset, nextOffset } = error;
    const label = labelOf(error);
    const target = this.waiting.get(label)?.get(offset);

    if (target === undefined) this.raised.set(label, { offset, nextOffset });
    else cursors.get(label)?.seek({ offset: target, leaderEpoch: UNKNOWN_EPOCH }, 'client', true);

    return target !== undefined;
  }

  /** A second call of `onError` for the same record would seek again later, and so repeat the records after it. */
  whileAnswering(error: KafkaError, answer: unknown): unknown {
    if (!(error instanceof UnreadableRecordError) || !isThenable(answer)) return answer;

    const place = placeOf(error);
    this.answering.add(place);
    return Promise.resolve(answer).finally(() => this.answering.delete(place));
  }

  /** Tells whether this seek of the user's has to wait. `target` is undefined for one that needs a look-up. */
  defers({ label, position, account }: Cursor, target: bigint | undefined): boolean {
    const error = this.raised.get(label);
    const isAnswer = error && target !== undefined && target > error.offset && target <= error.nextOffset;

    if (!isAnswer) {
      this.raised.delete(label);
      this.waiting.delete(label);
      return false;
    }

    if (position && position.offset >= error.offset) return false;

    const checkpoint = account.checkpoint?.offset ?? -1n;
    const earlier = [...(this.waiting.get(label) ?? [])].filter(([offset]) => offset >= checkpoint);

    this.waiting.set(label, new Map(earlier).set(error.offset, target));
    return true;
  }
}

function placeOf(error: UnreadableRecordError): string {
  return `${labelOf(error)}@${error.offset}`;
}

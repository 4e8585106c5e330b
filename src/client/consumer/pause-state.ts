import type { TopicPartition } from '../common/topic-partition.js';
import { checkFilter, PartitionValues, type PartitionFilter } from './partition-values.js';

/** The argument of `pause` and `resume`. Undefined means all partitions. */
export type PauseTarget = PartitionFilter | readonly PartitionFilter[] | undefined;

/**
 * Which partitions are paused: the latest pause or resume of everything, then later overrides for a topic or a
 * partition. It is kept apart from any assignment, so that a pause survives a rebalance, or a listener's restart.
 */
export class PauseState {
  private readonly paused = new PartitionValues<boolean>();

  /** Whether everything was paused, and nothing has been resumed since. */
  get isAllPaused(): boolean {
    return this.paused.forAll === true && [...this.paused.named()].every(([, isPaused]) => isPaused);
  }

  isPaused(partition: TopicPartition): boolean {
    return this.paused.get(partition) ?? false;
  }

  /** Returns the filters that were set. If one of them is invalid, it throws and changes nothing. */
  set(target: PauseTarget, isPaused: boolean): (PartitionFilter | undefined)[] {
    const filters = target === undefined ? [undefined] : [target].flat().map(checkFilter);
    for (const filter of filters) this.paused.set(filter, isPaused);
    return filters;
  }

  /** Yields the pauses and resumes that lead to this state, in order. */
  *changes(): Generator<[PartitionFilter | undefined, boolean]> {
    if (this.paused.forAll !== undefined) yield [undefined, this.paused.forAll];
    yield* this.paused.named();
  }
}

import type { ConsumerRecord } from '../../protocol/records/record.js';

/**
 * The consumer or share consumer that `klamm consume` reads from. A record is committed or acknowledged only after it
 * has been passed to `markPrinted`.
 */
export interface ConsumeSource<Item extends ConsumerRecord = ConsumerRecord> {
  /** Request the next batch only after every record of the previous one is printed. */
  readonly batches: AsyncIterator<Item[]>;
  /** Resolves once the consumer has joined its group, if it has one, and has its start positions. */
  start(signal: AbortSignal): Promise<void>;
  markPrinted(records: readonly Item[]): void;
  /** Commits or acknowledges the printed records, and rejects if that fails. */
  commit(): Promise<void>;
  /**
   * Resolves once the consumer has reached the end offsets that the topics had at the time of this call. A share
   * consumer has no positions, so it lacks this method.
   */
  waitForEnd?(signal: AbortSignal): Promise<void>;
}

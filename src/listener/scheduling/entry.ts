import type { ConsumerRecord } from '../../protocol/records/record.js';
import type { Output } from '../output/output.js';
import type { Lane } from './lane.js';

/** A call's place among a listener's calls. The circuit breaker compares calls by it. */
export interface CallPosition {
  readonly number: number;
  /** The highest number among the calls that had succeeded when this one started. */
  readonly latestSuccess: number;
  /** Whether its failure has been counted. A batch is judged once for each of its partitions. */
  isCounted?: boolean;
}

/** The result of an attempt for one entry. `Finisher` applies it once the entry's outputs are durable. */
export type Outcome =
  | { readonly kind: 'handled'; readonly isByErrorHandler?: boolean }
  /** The record went to `recover` or to a retry topic. `onFinished` logs that and publishes the diagnostics event. */
  | { readonly kind: 'recovered'; readonly error: unknown; readonly onFinished: (() => void) | undefined }
  /** In a manual ack mode, the handler has returned, and the record waits for its `ack()`. */
  | { readonly kind: 'unacked' }
  | { readonly kind: 'redeliver'; readonly delayMs: number }
  /** The attempt failed, and `FailureHandler` has not processed the failure yet. */
  | {
      readonly kind: 'failed';
      readonly error: unknown;
      readonly skipsErrorHandler?: boolean;
      readonly call?: CallPosition | undefined;
    }
  /** The call failed, perhaps because of an outage. The circuit breaker decides when the record is tried again. */
  | { readonly kind: 'postponed'; readonly delayMs: number }
  /** The record will not be retried in place. It goes to a retry topic for `delayMs`, or without that to `recover`. */
  | { readonly kind: 'needs-recovery'; readonly error: unknown; readonly delayMs?: number | undefined }
  /** The record will be neither retried nor recovered, and its offset must not be committed. */
  | { readonly kind: 'stuck' };

export const HANDLED: Outcome = { kind: 'handled' };
export const UNACKED: Outcome = { kind: 'unacked' };
export const STUCK: Outcome = { kind: 'stuck' };

/**
 * A record that a lane has taken from its source, with its processing state. Entries form a linked list in their lane.
 * The partition's committed offset cannot pass an entry until it is finished.
 */
export class Entry {
  previous: Entry | undefined = undefined;
  next: Entry | undefined = undefined;
  /** Whether the entry has left its lane: it is finished, or a seek or a rebalance has discarded it. */
  isRemoved = false;

  /** Undefined before the first call ends, and again when the record is to be redelivered. */
  outcome: Outcome | undefined = undefined;
  /** Undefined until the handler's result is known. */
  outputs: Output[] | undefined = undefined;
  /**
   * Set when a write, a transaction or a recovery has failed. That step is retried after a back-off, without using up
   * an attempt.
   */
  blockedBy: { readonly error: unknown } | undefined = undefined;

  /** The number of calls that began with this entry, including those that ended in a nack. */
  deliveries = 0;
  /** The number of failed attempts in this member. */
  failures = 0;
  /** When the first failed attempt ended, in epoch milliseconds. */
  firstFailedAt: number | undefined = undefined;
  /** How often `blockedBy` has delayed it, or it has opened the circuit breaker. This sets the back-off. */
  timesBlocked = 0;
  hasPassedFilter = false;
  /** Whether a batch must end before this entry, so that the entries before it can be finished without it. */
  startsBatch = false;

  /** Outputs that earlier attempts have written, and that later attempts must not write again. */
  private written: Output[] | undefined = undefined;

  constructor(
    readonly lane: Lane,
    readonly raw: ConsumerRecord,
    readonly bytes: number,
    /** The lane's epoch, and its running totals of records and bytes, at the time when this entry was taken. */
    readonly epoch: number,
    readonly recordsBefore: number,
    readonly bytesBefore: number,
  ) {}

  /** Whether the entry can be finished as soon as its outputs are written. */
  get hasFinalOutcome(): boolean {
    return this.outcome?.kind === 'handled' || this.outcome?.kind === 'recovered';
  }

  get hasPendingOutputs(): boolean {
    return this.outputs !== undefined && this.outputs.some(({ isPending }) => isPending);
  }

  addOutputs(outputs: readonly Output[]): void {
    const { written = [] } = this;
    this.outputs ??= [];

    for (const output of outputs) {
      const index = written.findIndex((earlier) => output.duplicates(earlier));
      if (index >= 0) output.state = written.splice(index, 1)[0]!.state;
      this.outputs.push(output);
    }
  }

  /** Replaces the outcome and discards unwritten outputs. Written outputs are remembered, to avoid duplicates. */
  reset(outcome?: Outcome): void {
    for (const output of this.outputs ?? []) if (!output.isPending) (this.written ??= []).push(output);

    this.outputs = undefined;
    this.outcome = outcome;
  }
}

import type { ConsumerRecord } from '../../protocol/records/record.js';
import type { Output } from '../output/output.js';
import type { Lane } from './lane.js';

/** What an attempt came to for one record. The finisher applies it once the record's outputs are durable. */
export type Outcome =
  | { readonly kind: 'handled'; readonly isByErrorHandler?: boolean }
  /** It went to `recover` or to a retry topic. `report` tells the log and the diagnostics channels. */
  | { readonly kind: 'recovered'; readonly error: unknown; readonly onFinished: (() => void) | undefined }
  /** In a manual ack mode, the handler has returned, and the record waits for its `ack()`. */
  | { readonly kind: 'unacked' }
  | { readonly kind: 'redeliver'; readonly delayMs: number }
  /** The error handler and the retry policy have yet to see the failure. */
  | { readonly kind: 'failed'; readonly error: unknown; readonly skipsErrorHandler?: boolean }
  /** It has to leave its partition: for a retry topic, or with `isFinal` for `recover`. */
  | { readonly kind: 'needs-recovery'; readonly error: unknown; readonly isFinal: boolean }
  /** It has failed for good, and nothing may pass over it. */
  | { readonly kind: 'stuck' };

export const HANDLED: Outcome = { kind: 'handled' };
export const UNACKED: Outcome = { kind: 'unacked' };
export const STUCK: Outcome = { kind: 'stuck' };

/** A record that was taken from its cursor. Until it is done, its partition's commit stays below it. */
export class Entry {
  previous: Entry | undefined = undefined;
  next: Entry | undefined = undefined;
  /** Whether it has left its lane: it is finished, or a seek or a rebalance has dropped it. */
  isDone = false;

  /** Undefined until a call reaches it, and again once it is to be delivered again. */
  outcome: Outcome | undefined = undefined;
  /** Undefined until the handler's result is known. */
  outputs: Output[] | undefined = undefined;
  /** Set when a write, a transaction or a recovery has failed, and has to be tried again after a back-off. */
  blockedBy: { readonly error: unknown } | undefined = undefined;

  deliveries = 0;
  failures = 0;
  timesBlocked = 0;
  hasPassedFilter = false;
  /** Whether a batch must end before it, so that the records in front can be finished without it. */
  startsBatch = false;

  /** What earlier attempts have written, and later ones must not write again. */
  private written: Output[] | undefined = undefined;

  constructor(
    readonly lane: Lane,
    readonly raw: ConsumerRecord,
    readonly bytes: number,
    /** The lane's epoch, and how many records and bytes the lane had taken, when this was taken. */
    readonly epoch: number,
    readonly recordsBefore: number,
    readonly bytesBefore: number,
  ) {}

  /** Whether only its outputs can still keep it from being finished. */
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

  /** Replaces its outcome, and gives up the outputs that are not written yet. */
  reset(outcome?: Outcome): void {
    for (const output of this.outputs ?? []) if (!output.isPending) (this.written ??= []).push(output);

    this.outputs = undefined;
    this.outcome = outcome;
  }
}

import type { ConsumerRecord } from '../../protocol/records/record.js';
import type { Output } from './output.js';

/** A consumed record that outputs can be attached to. The dispatcher's `Entry` implements it. */
export interface InputRecord {
  readonly raw: ConsumerRecord;
  addOutputs(outputs: readonly Output[]): void;
  /** Called when a stream has dropped the record without awaiting anything. */
  onDropped?(): void;
}

/** Creates the outputs of a call after its handler has returned. Implemented for `sendTo` and for streams. */
export interface OutputSource {
  /**
   * Attaches outputs to the first `count` entries, in order. If that fails for one record of a batch, the entries
   * before it keep their outputs.
   */
  addOutputs(
    entries: readonly InputRecord[],
    records: readonly ConsumerRecord<unknown, unknown>[],
    returned: unknown,
    count?: number,
  ): Promise<void>;
}

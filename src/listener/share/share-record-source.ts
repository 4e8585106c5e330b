import { AcquiredQueue } from '../../client/share/acquired-queue.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import type { RecordSource } from '../scheduling/lane.js';
import type { InFlightRecords } from './in-flight-records.js';

/**
 * Supplies a share listener's lane with records, as a cursor does in a consumer group. A share group keeps no order,
 * so the records of all partitions go through one lane.
 */
export class ShareRecordSource implements RecordSource {
  readonly queue = new AcquiredQueue();
  readonly version = 0;
  readonly position = undefined;

  constructor(
    readonly label: string,
    private readonly inFlight: InFlightRecords,
  ) {}

  /** It stays open during a stop, for the records that are on their last delivery. */
  get isOpen(): boolean {
    return this.inFlight.phase !== 'paused';
  }

  /** Skips records that were released, or whose lock expired, while they were queued. */
  prepareNext(): boolean {
    return this.queue.skipLost(({ raw }) => this.inFlight.isHeld(raw));
  }

  next(): ConsumerRecord | undefined {
    return this.queue.shift()?.raw;
  }
}

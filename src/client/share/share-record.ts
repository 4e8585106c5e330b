import { ConsumerRecord } from '../../protocol/records/record.js';
import { AckType } from './acknowledgements.js';
import type { AcquisitionLock } from './acquisition-lock.js';

/** A record from a share group. This member holds a lock on it until it acknowledges the record or the lock expires. */
export class ShareRecord<Key = Buffer, Value = Buffer> extends ConsumerRecord<Key, Value> {
  /** How often the broker has delivered this record, to any member. It is 1 for the first delivery. */
  readonly deliveryCount: number;

  readonly #lock: AcquisitionLock;

  /** @internal */
  constructor({ key, value, headers }: ConsumerRecord<Key, Value>, lock: AcquisitionLock) {
    const { topic, partition, offset, timestamp, timestampType, leaderEpoch } = lock.raw;

    super(topic, partition, offset, timestamp, timestampType, key, value, headers, leaderEpoch);
    this.deliveryCount = lock.deliveryCount;
    this.#lock = lock;
  }

  /** Acknowledges the record as processed. */
  accept(): void {
    this.#lock.acknowledge(AckType.accept);
  }

  /** Gives the record back, so that it is delivered again, unless it has reached the group's delivery limit. */
  release(): void {
    this.#lock.acknowledge(AckType.release);
  }

  /** Marks the record as unprocessable, so that it is not delivered again. */
  reject(): void {
    this.#lock.acknowledge(AckType.reject);
  }

  /** Restarts the record's lock timeout, for processing that takes long. Needs Kafka 4.2. */
  renew(): void {
    if (this.#lock.ackType === undefined) this.#lock.acknowledge(AckType.renew);
  }

  override toJSON(): object {
    return { ...super.toJSON(), deliveryCount: this.deliveryCount };
  }
}

import { KafkaError } from '../../support/errors.js';
import { ConsumerRecord } from '../../protocol/records/record.js';
import { labelOf } from '../common/topic-partition.js';
import { AckType, type SharePartition } from './acknowledgements.js';

/** The share session that acquired a record. Only that session can acknowledge it. */
export interface Lessor {
  /** Increases when the session is lost, which ends all its locks. */
  readonly incarnation: number;
  /** The broker releases the locks when the connection closes, which may be before the session has noticed. */
  readonly isConnected: boolean;
  onAnswer(lease: Lease, type: AckType): void;
}

/** This member's acquisition lock on one delivery of one record. */
export class Lease {
  /** Undefined until the record is accepted, released or rejected. */
  answer: AckType | undefined = undefined;
  /** When a renewal was last requested. `expiresAt` moves only once the broker has granted it. */
  renewalAskedAt = -Infinity;
  readonly incarnation: number;

  constructor(
    readonly raw: ConsumerRecord,
    readonly deliveryCount: number,
    readonly target: SharePartition,
    private readonly lessor: Lessor,
    /** On the clock of `performance.now()`. */
    public expiresAt: number,
  ) {
    this.incarnation = lessor.incarnation;
  }

  /** Whether the lock is still valid. If not, the broker may have delivered the record to another member. */
  isHeld(now: number): boolean {
    return now < this.expiresAt && this.incarnation === this.lessor.incarnation && this.lessor.isConnected;
  }

  /** Queues an acknowledgement. Repeating the same one has no effect, and a different one throws. */
  settle(type: AckType): void {
    if (this.answer === type) return;

    if (this.answer !== undefined) {
      const message = `The record at offset ${this.raw.offset} of ${labelOf(this.raw)} has had its answer. Give each record one.`;
      throw new KafkaError('ALREADY_ACKNOWLEDGED', message);
    }

    if (type !== AckType.renew) this.answer = type;
    this.lessor.onAnswer(this, type);
  }

  settleIfOpen(type: AckType): void {
    if (this.answer === undefined) this.settle(type);
  }
}

/** A record from a share group. This member holds a lock on it until it acknowledges the record or the lock expires. */
export class ShareRecord<Key = Buffer, Value = Buffer> extends ConsumerRecord<Key, Value> {
  /** How often the broker has delivered this record, to any member. It is 1 for the first delivery. */
  readonly deliveryCount: number;

  readonly #lease: Lease;

  /** @internal */
  constructor({ key, value, headers }: ConsumerRecord<Key, Value>, lease: Lease) {
    const { topic, partition, offset, timestamp, timestampType, leaderEpoch } = lease.raw;

    super(topic, partition, offset, timestamp, timestampType, key, value, headers, leaderEpoch);
    this.deliveryCount = lease.deliveryCount;
    this.#lease = lease;
  }

  /** Acknowledges the record as processed. */
  accept(): void {
    this.#lease.settle(AckType.accept);
  }

  /** Gives the record back, so that it is delivered again, unless it has reached the group's delivery limit. */
  release(): void {
    this.#lease.settle(AckType.release);
  }

  /** Marks the record as unprocessable, so that it is not delivered again. */
  reject(): void {
    this.#lease.settle(AckType.reject);
  }

  /** Restarts the record's lock timeout, for processing that takes long. Needs Kafka 4.2. */
  renew(): void {
    if (this.#lease.answer === undefined) this.#lease.settle(AckType.renew);
  }

  override toJSON(): object {
    return { ...super.toJSON(), deliveryCount: this.deliveryCount };
  }
}

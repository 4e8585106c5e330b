import { KafkaError } from '../../support/errors.js';
import { ConsumerRecord } from '../../protocol/records/record.js';
import { labelOf } from '../common/topic-partition.js';
import { AckType, type SharePartition } from './acknowledgements.js';

/** The session that acquired a record, which alone can answer for it. */
export interface Lessor {
  /** Changes when the session is lost, and its locks with it. */
  readonly incarnation: number;
  /** The broker takes the locks back when the connection ends, which may be before the session has noticed. */
  readonly isConnected: boolean;
  onAnswer(lease: Lease, type: AckType): void;
}

/** This member's lock on one delivery of one record. */
export class Lease {
  /** Undefined until it is accepted, released or rejected. */
  answer: AckType | undefined = undefined;
  /** When a renewal was last asked for. `expiresAt` moves only once the broker has granted it. */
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

  /** If not, the record may be another member's by now. */
  isHeld(now: number): boolean {
    return now < this.expiresAt && this.incarnation === this.lessor.incarnation && this.lessor.isConnected;
  }

  /** Saying the same twice is harmless. */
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

/** A record of a share group. It is this member's until it is answered or its lock runs out. */
export class ShareRecord<Key = Buffer, Value = Buffer> extends ConsumerRecord<Key, Value> {
  /** 1 for the first delivery, to any member. */
  readonly deliveryCount: number;

  readonly #lease: Lease;

  /** @internal */
  constructor({ key, value, headers }: ConsumerRecord<Key, Value>, lease: Lease) {
    const { topic, partition, offset, timestamp, timestampType, leaderEpoch } = lease.raw;

    super(topic, partition, offset, timestamp, timestampType, key, value, headers, leaderEpoch);
    this.deliveryCount = lease.deliveryCount;
    this.#lease = lease;
  }

  /** It is done. */
  accept(): void {
    this.#lease.settle(AckType.accept);
  }

  /** It is to be delivered again, unless it has reached the group's delivery limit. */
  release(): void {
    this.#lease.settle(AckType.release);
  }

  /** It cannot be handled, and is not to be delivered again. */
  reject(): void {
    this.#lease.settle(AckType.reject);
  }

  /** Starts its lock time afresh. Needs Kafka 4.2. */
  renew(): void {
    if (this.#lease.answer === undefined) this.#lease.settle(AckType.renew);
  }

  override toJSON(): object {
    return { ...super.toJSON(), deliveryCount: this.deliveryCount };
  }
}

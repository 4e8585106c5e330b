import { KafkaError } from '../../support/errors.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import { labelOf } from '../common/topic-partition.js';
import { AckType, type TopicIdPartition } from './acknowledgements.js';

/** The share session that acquired a record. Only that session can acknowledge it. */
export interface LockSession {
  /** Increases when the session is lost, which ends all its locks. */
  readonly generation: number;
  /** The broker releases the locks when the connection closes, which may be before the session has noticed. */
  readonly isConnected: boolean;
  onAcknowledge(lock: AcquisitionLock, type: AckType): void;
}

/** This member's acquisition lock on one delivery of one record. */
export class AcquisitionLock {
  /** Undefined until the record is accepted, released or rejected. */
  ackType: AckType | undefined = undefined;
  /** When a renewal was last requested. `expiresAt` moves only once the broker has granted it. */
  renewalRequestedAt = -Infinity;
  readonly generation: number;

  constructor(
    readonly raw: ConsumerRecord,
    readonly deliveryCount: number,
    readonly target: TopicIdPartition,
    private readonly session: LockSession,
    /** On the clock of `performance.now()`. */
    public expiresAt: number,
  ) {
    this.generation = session.generation;
  }

  /** Whether the lock is still valid. If not, the broker may have delivered the record to another member. */
  isHeld(now: number): boolean {
    return now < this.expiresAt && this.generation === this.session.generation && this.session.isConnected;
  }

  /** When the lock expires if the broker grants the renewal that was last requested. */
  expiryIfRenewed(lockMs: number): number {
    return Math.max(this.expiresAt, this.renewalRequestedAt + lockMs);
  }

  /** Queues an acknowledgement. Repeating the same one has no effect, and a different one throws. */
  acknowledge(type: AckType): void {
    if (this.ackType === type) return;

    if (this.ackType !== undefined) {
      const message = `The record at offset ${this.raw.offset} of ${labelOf(this.raw)} has had its answer. Give each record one.`;
      throw new KafkaError('ALREADY_ACKNOWLEDGED', message);
    }

    if (type !== AckType.renew) this.ackType = type;
    this.session.onAcknowledge(this, type);
  }

  acknowledgeIfPending(type: AckType): void {
    if (this.ackType === undefined) this.acknowledge(type);
  }
}
